//! Imports contracts, which are matched with those already there by name.

use foldhash::{HashMap, HashSet};

use super::report::ImportedContract;
use super::{FileKind, ImportOptions, ImportReport, Outcome, cut_short, wait};
use crate::engine::{self, Definition};
use crate::files;
use crate::language::Rule;
use crate::model::{ContractSpec, Invalid, Pattern, Time, limits};
use crate::pipeline::Pipeline;
use crate::web::{ApiError, App};

pub fn import(
    app: &App,
    mut contracts: Vec<(ContractSpec, Rule)>,
    options: ImportOptions,
) -> Result<ImportReport, ApiError> {
    let pipeline = &app.pipeline;
    let definitions = pipeline.definitions().borrow().clone();
    let present: HashMap<&str, &Definition> =
        definitions.iter().map(|one| (one.spec.name.as_str(), &**one)).collect();
    let outcome_of = |spec: &ContractSpec| match present.get(spec.name.as_str()) {
        None => Outcome::New,
        Some(own) if is_same(own, spec, pipeline) => Outcome::Unchanged,
        Some(_) if options.replace => Outcome::Replaced,
        Some(_) => Outcome::Differs,
    };
    let report = report(&contracts, outcome_of, options, pipeline.now());
    contracts.retain(|(spec, _)| matches!(outcome_of(spec), Outcome::New | Outcome::Replaced));
    let changes = files::in_saving_order(contracts);
    for spec in &changes {
        let blame = |refusal: Invalid| refusal.at(format_args!("Contract \"{}\"", spec.name));
        app.notifier.check_channels(spec).map_err(blame)?;
    }
    check_together(pipeline, definitions.iter().map(|one| &one.spec), &changes)?;
    for (done, spec) in (0..).zip(changes).filter(|_| !options.dry_run) {
        let id = present.get(spec.name.as_str()).map(|own| own.id);
        wait(pipeline.save_contract(id, spec))
            .map_err(|refusal| cut_short(refusal, done, "contract"))?;
    }
    Ok(report)
}

/// The next due time moves on by itself, so it differs only where it would move the schedule.
fn is_same(own: &Definition, imported: &ContractSpec, pipeline: &Pipeline) -> bool {
    let is_on_schedule = |time| own.is_on_schedule(time, pipeline.now(), &pipeline.zone());
    own.spec == ContractSpec { next_run_date: own.spec.next_run_date, ..imported.clone() }
        && imported.next_run_date.is_none_or(is_on_schedule)
}

/// Refuses an unknown name or a cycle before the first contract is saved.
fn check_together<'a>(
    pipeline: &Pipeline,
    present: impl Iterator<Item = &'a ContractSpec>,
    changes: &'a [ContractSpec],
) -> Result<(), Invalid> {
    let changed: HashSet<&str> = changes.iter().map(|spec| spec.name.as_str()).collect();
    let staying = present.filter(|spec| !changed.contains(spec.name.as_str()));
    let all: Vec<ContractSpec> = staying.chain(changes).cloned().collect();
    if all.len() > limits::CONTRACTS {
        let (count, most) = (all.len(), limits::CONTRACTS);
        return Err(Invalid::new(format!(
            "This would make {count} contracts, and the limit is {most}. Leave some out."
        )));
    }
    engine::check(all, Vec::new(), pipeline.locality(), None, &mut |_| {}).map(drop)
}

fn report(
    contracts: &[(ContractSpec, Rule)],
    outcome_of: impl Fn(&ContractSpec) -> Outcome,
    options: ImportOptions,
    now: Time,
) -> ImportReport {
    let mut report = ImportReport {
        kind: FileKind::Contracts,
        dry_run: options.dry_run,
        ..ImportReport::default()
    };
    for (spec, rule) in contracts {
        let (name, outcome) = (spec.name.clone(), outcome_of(spec));
        report.found += 1;
        *match outcome {
            Outcome::New => &mut report.added,
            Outcome::Replaced => &mut report.replaced,
            Outcome::Unchanged | Outcome::Differs => &mut report.already_there,
        } += 1;

        report.notes.extend(
            caution(spec, rule, outcome, now).map(|caution| format!("\"{name}\" {caution}")),
        );
        report.contracts.push(ImportedContract {
            name,
            conditions: spec.conditions.clone(),
            outcome,
        });
    }
    report.summarised()
}

fn caution(spec: &ContractSpec, rule: &Rule, outcome: Outcome, now: Time) -> Option<&'static str> {
    let names_an_id =
        || rule.selectors(false).iter().any(|one| matches!(one.pattern, Pattern::ViolationOf(_)));
    let is_overdue = spec.enabled
        && spec.frequency.is_some()
        && spec.next_run_date.is_some_and(|due| due <= now);
    match outcome {
        Outcome::Unchanged => None,
        Outcome::Differs => {
            Some("differs from the file, and stays as it is. Overwrite it with --replace.")
        }
        _ if names_an_id() => {
            Some("names a contract by its id, which may be another here. Check its rule.")
        }
        Outcome::New if is_overdue => {
            Some("has a `next_run_date` in the past, so it is judged as soon as it is added.")
        }
        Outcome::New | Outcome::Replaced => None,
    }
}
