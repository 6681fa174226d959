//! The types of the stored events.

use foldhash::HashMap;
use serde::Serialize;
use smol_str::SmolStr;

use super::disk::{Area, Batch, Disk};
use super::error::Result;
use super::summary::Mark;
use crate::model::{Comparison, Event, Pattern, Selector, Time};

#[derive(Debug, Clone, PartialEq, Serialize, utoipa::ToSchema)]
pub struct TypeSeen {
    #[schema(value_type = String)]
    pub name: SmolStr,
    /// How many are stored.
    pub count: u64,
    pub last: Time,
}

struct TypeCount {
    count: u64,
    last: Time,
    is_saved: bool,
}

#[derive(Default)]
pub struct Catalogue {
    types: HashMap<SmolStr, TypeCount>,
    unsaved: Vec<SmolStr>,
}

impl Catalogue {
    pub fn load(disk: &Disk) -> Result<Self> {
        let mut catalogue = Self::default();
        for (name, value) in disk.named(Area::Types, "")? {
            let (count, last) = disk.decode(&value)?;
            catalogue
                .types
                .insert(name.into(), TypeCount { count, last: Time(last), is_saved: true });
        }
        Ok(catalogue)
    }

    pub fn contains(&self, name: &str) -> bool {
        self.types.contains_key(name)
    }

    pub fn last(&self, name: &str) -> Option<Time> {
        self.types.get(name).map(|counted| counted.last)
    }

    pub fn count(&self) -> usize {
        self.types.len()
    }

    pub fn list(&self) -> Vec<TypeSeen> {
        let seen = |(name, counted): (&SmolStr, &TypeCount)| TypeSeen {
            name: name.clone(),
            count: counted.count,
            last: counted.last,
        };
        let mut list: Vec<_> = self.types.iter().map(seen).collect();
        list.sort_unstable_by(|a, b| a.name.cmp(&b.name));
        list
    }

    pub fn add(&mut self, event: &Event) {
        let counted = self.changing(event);
        counted.count += 1;
        counted.last = counted.last.max(event.timestamp);
    }

    pub fn subtract(&mut self, event: &Event) {
        let counted = self.changing(event);
        counted.count = counted.count.saturating_sub(1);
    }

    fn changing(&mut self, event: &Event) -> &mut TypeCount {
        let new = TypeCount { count: 0, last: event.timestamp, is_saved: true };
        let counted = self.types.entry(event.event_type.clone()).or_insert(new);
        if std::mem::take(&mut counted.is_saved) {
            self.unsaved.push(event.event_type.clone());
        }
        counted
    }

    /// Adds what has changed to the batch, and forgets the types of which none is left.
    pub fn save(&mut self, batch: &mut Batch<'_>) -> Result<()> {
        for name in self.unsaved.drain(..) {
            let key = Area::Types.named(&name);
            match self.types.get_mut(&name) {
                Some(counted) if counted.count > 0 => {
                    counted.is_saved = true;
                    batch.put(&key, &(counted.count, counted.last.0))?;
                }
                _ => {
                    self.types.remove(&name);
                    batch.remove(&key)?;
                }
            }
        }
        Ok(())
    }

    /// What to look for in summaries, which know whole types and no prefixes.
    pub fn marks(&self, selectors: &[Selector]) -> Vec<(u32, Option<Comparison>)> {
        let mut marks = Vec::new();
        for selector in selectors {
            let mut add = |mark: Mark<'_>| marks.push((mark.hash(), selector.comparison));
            match &selector.pattern {
                Pattern::Type(name) if self.contains(name) => add(Mark::Type(name)),
                Pattern::Type(_) => {}
                Pattern::Prefix(_) | Pattern::Side(..) | Pattern::AnyDevice(_) => self
                    .types
                    .keys()
                    .filter(|name| selector.pattern.matches_type(name))
                    .for_each(|name| add(Mark::Type(name))),
                Pattern::Tag(tag) => add(Mark::Tag(tag)),
                Pattern::ViolationOf(id) => add(Mark::ViolationOf(*id)),
            }
        }
        marks
    }
}
