"""An SMTP server on loopback that prints each mail as JSON. Usage: PORT MODE CERTIFICATE KEY."""

import asyncio
import email
import email.policy
import json
import ssl
import sys

from aiosmtpd.smtp import SMTP, AuthResult


class Handler:
    greylisted = False

    async def handle_RCPT(self, _server, _session, envelope, address, _options):
        if address.startswith("nobody@"):
            return "550 5.1.1 No such user"
        if address.startswith("greylisted@") and not self.greylisted:
            self.greylisted = True
            return "451 4.7.1 Try again later"
        envelope.rcpt_tos.append(address)
        return "250 OK"

    async def handle_QUIT(self, _server, session, _envelope):
        if session.host_name == "slow.example":
            await asyncio.Event().wait()
        return "221 Bye"

    async def handle_DATA(self, server, session, envelope):
        mail = email.message_from_bytes(envelope.content, policy=email.policy.default)
        record = {
            "greeting": session.host_name,
            "recipients": envelope.rcpt_tos,
            "headers": {name: str(value) for name, value in mail.items()},
            "text": mail.get_content().replace("\r\n", "\n"),
            "encrypted": server.transport.get_extra_info("ssl_object") is not None,
            "logged_in": bool(session.authenticated),
        }
        print(json.dumps(record), flush=True)
        return "250 OK"


def authenticate(_server, _session, _envelope, _mechanism, login):
    return AuthResult(success=login.password == b"hush-hush", handled=False)


async def serve(port, mode, certificate, key):
    context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    context.load_cert_chain(certificate, key)
    handler = Handler()
    server = await asyncio.get_running_loop().create_server(
        lambda: SMTP(
            handler,
            hostname="localhost",
            tls_context=context if mode == "starttls" else None,
            authenticator=authenticate,
            auth_require_tls=mode == "starttls",
        ),
        host="127.0.0.1",
        port=int(port),
        ssl=context if mode == "tls" else None,
    )
    await server.serve_forever()


asyncio.run(serve(*sys.argv[1:]))
