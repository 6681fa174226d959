//! Tokens for scripts and devices.

use serde::{Deserialize, Serialize};
use smol_str::SmolStr;
use utoipa::ToSchema;

use super::caller::{Caller, Proof, Scope};
use super::credentials::{Credentials, LastUses, StoredToken};
use super::error::AccessError;
use super::secret::{self, Digest};
use super::state::Access;
use crate::model::{Event, Invalid, Time, limits, text};

pub(super) const TOKENS: usize = 200;

/// The fields of a token that its owner sets.
#[derive(Debug, Clone, Deserialize, ToSchema)]
pub struct TokenSpec {
    /// The `source` of the events that it sends.
    #[schema(example = "kitchen tablet")]
    pub name: String,
    pub scope: Scope,
}

#[derive(Debug, Clone, Serialize, ToSchema)]
pub struct Token {
    pub id: u64,
    pub name: String,
    pub scope: Scope,
    pub created_at: Time,
    /// After a restart this may be up to a day early.
    pub last_used: Option<Time>,
}

/// A token with its secret, which is shown this once.
#[derive(Serialize, ToSchema)]
pub struct NewToken {
    #[serde(flatten)]
    pub token: Token,
    #[serde(rename = "token")]
    pub secret: String,
}

/// An ingest token that is never stored, and works until it is dropped.
pub struct TemporaryToken {
    secret: String,
    digest: Digest,
    access: Access,
}

impl TemporaryToken {
    pub fn secret(&self) -> &str {
        &self.secret
    }
}

impl Drop for TemporaryToken {
    fn drop(&mut self) {
        self.access.0.unstored.lock().remove(&self.digest);
    }
}

impl Access {
    pub fn token_holder(&self, secret: &str) -> Option<Caller> {
        let digest = Digest::of(secret);
        if let Some(caller) = self.0.unstored.lock().get(&digest) {
            return Some(caller.clone());
        }
        let StoredToken { name, scope, .. } = self.0.credentials.borrow().token(digest)?.clone();
        self.note_use(digest);
        Some(Caller { name, scope, proof: Proof::Token(digest) })
    }

    pub fn issue_temporary(&self, name: &str) -> TemporaryToken {
        let secret = new_secret();
        let digest = self.accept_unstored(&secret, name, Scope::Ingest);
        TemporaryToken { secret, digest, access: self.clone() }
    }

    /// Oldest first.
    pub fn tokens(&self) -> Vec<Token> {
        let tokens = self.0.credentials.borrow().tokens.clone();
        let last_uses = self.0.last_uses.lock();
        tokens.iter().map(|token| view(token, &last_uses)).collect()
    }

    pub async fn create_token(&self, spec: TokenSpec) -> Result<NewToken, AccessError> {
        let (secret, created_at) = (new_secret(), self.0.pipeline.now());
        let digest = Digest::of(&secret);
        let token = self
            .change(move |credentials, last_uses| {
                if credentials.tokens.len() >= TOKENS {
                    let message =
                        format!("There may be {TOKENS} tokens. Revoke one that is not in use.");
                    return Err(Invalid::new(message).into());
                }
                let id = credentials.last_token_id + 1;
                let name = free_name(credentials, id, &spec.name)?;
                let token = StoredToken { id, digest, name, scope: spec.scope, created_at };
                credentials.last_token_id = id;
                credentials.tokens.push(token.clone());
                Ok(view(&token, last_uses))
            })
            .await?;
        tracing::info!("The {} token \"{}\" was created", token.scope.name(), token.name);
        Ok(NewToken { token, secret })
    }

    /// Changes a token's name and scope. Its secret stays.
    pub async fn update_token(&self, id: u64, spec: TokenSpec) -> Result<Token, AccessError> {
        self.change(move |credentials, last_uses| {
            let place = place_of(credentials, id)?;
            let name = free_name(credentials, id, &spec.name)?;
            let token = &mut credentials.tokens[place];
            (token.name, token.scope) = (name, spec.scope);
            Ok(view(token, last_uses))
        })
        .await
    }

    pub async fn delete_token(&self, id: u64) -> Result<(), AccessError> {
        let remove = move |credentials: &mut Credentials, _: &LastUses| {
            let place = place_of(credentials, id)?;
            Ok(credentials.tokens.remove(place))
        };
        let token = self.change(remove).await?;
        tracing::info!("The token \"{}\" was revoked", token.name);
        Ok(())
    }
}

/// The prefix lets people and secret scanners recognise a token.
pub(super) fn new_secret() -> String {
    format!("snt_{}", secret::generate())
}

fn place_of(credentials: &Credentials, id: u64) -> Result<usize, AccessError> {
    credentials.tokens.iter().position(|token| token.id == id).ok_or(AccessError::NoSuchToken(id))
}

fn free_name(credentials: &Credentials, id: u64, name: &str) -> Result<SmolStr, Invalid> {
    let name = text::name("name", name, limits::NAME_CHARS)?;
    let taken = credentials.tokens.iter().any(|other| other.id != id && other.name == *name);
    if taken || name == Event::OWN_SOURCE {
        return Err(Invalid::field(
            "name",
            format!("The name \"{name}\" is taken. Choose another."),
        ));
    }
    Ok(name.into())
}

fn view(token: &StoredToken, last_uses: &LastUses) -> Token {
    Token {
        id: token.id,
        name: token.name.to_string(),
        scope: token.scope,
        created_at: token.created_at,
        last_used: last_uses.get(token.digest),
    }
}
