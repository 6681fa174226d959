//! `sentinel completions` and `sentinel man`, both made from the flags themselves.

use std::process::ExitCode;

use clap_mangen::Man;

use super::failure::Failure;
use super::output::print;

#[derive(Debug, clap::Args)]
pub struct CompletionsArgs {
    shell: clap_complete::Shell,
}

pub fn completions(args: CompletionsArgs, mut command: clap::Command) -> Result<ExitCode, Failure> {
    let mut script = Vec::new();
    clap_complete::generate(args.shell, &mut command, "sentinel", &mut script);
    print(String::from_utf8_lossy(&script))
}

pub fn man_page(command: clap::Command) -> Result<ExitCode, Failure> {
    print(String::from_utf8_lossy(&render(command).map_err(Failure::failed)?))
}

/// One page, with a section for each command in place of a page for each.
fn render(command: clap::Command) -> std::io::Result<Vec<u8>> {
    let mut command = command.disable_help_subcommand(true);
    command.build();
    let mut page = Vec::new();
    let man = Man::new(command.clone());
    man.render_title(&mut page)?;
    man.render_name_section(&mut page)?;
    man.render_synopsis_section(&mut page)?;
    man.render_description_section(&mut page)?;
    man.render_options_section(&mut page)?;
    render_commands(&command, &mut page)?;
    man.render_extra_section(&mut page)?;
    Ok(page)
}

fn render_commands(parent: &clap::Command, page: &mut Vec<u8>) -> std::io::Result<()> {
    for command in parent.get_subcommands().filter(|command| !command.is_hide_set()) {
        if command.has_subcommands() {
            render_commands(command, page)?;
            continue;
        }
        let man = Man::new(command.clone());
        let mut section = Vec::new();
        man.render_description_section(&mut section)?;
        man.render_synopsis_section(&mut section)?;
        man.render_options_section(&mut section)?;
        let title = command.get_bin_name().unwrap_or_default().to_uppercase();
        let section = String::from_utf8_lossy(&section)
            .replace(".SH DESCRIPTION", &format!(".SH \"{title}\""))
            .replace(".SH SYNOPSIS", ".PP")
            .replace(".SH OPTIONS\n", "");
        page.extend(section.bytes());
    }
    Ok(())
}
