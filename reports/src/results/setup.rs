//! Which machine, build and inputs each trial came from, and what to call them.

use lockbench_harness::record::{Build, Folder, Machine, Record, Source};

use super::versions::{VersionId, Versions};

/// The machines and builds of a report, in order of appearance.
#[derive(Debug, Default)]
pub(crate) struct Setups<'a> {
    pub(crate) hosts: Vec<Described<'a, Machine>>,
    pub(crate) simulated: Vec<Described<'a, Machine>>,
    pub(crate) builds: Vec<Described<'a, Build>>,
    versions: Versions<'a>,
    /// The curves of different overlays share a chart, but their trials are never pooled.
    pub(crate) overlays: Vec<Overlay>,
}

/// A host, a build, and the first, second or a later version of each subject's inputs.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Overlay {
    host: usize,
    build: usize,
    edition: usize,
}

/// A machine or a build, with the name that the report gives it.
#[derive(Debug)]
pub(crate) struct Described<'a, T> {
    id: String,
    pub(crate) name: String,
    /// `None` if no folder describes it.
    pub(crate) description: Option<&'a T>,
}

/// Where a trial ran: on the host of an overlay, or on a simulated machine.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Origin {
    pub(crate) simulated: Option<usize>,
    pub(crate) overlay: usize,
    version: VersionId,
}

/// A trial's record, and where it ran.
pub(super) type Trial<'a> = (Origin, &'a Record);

impl<'a> Setups<'a> {
    /// Notes the origin of `record`, which is in the `number`th folder.
    pub(super) fn register(
        &mut self,
        number: usize,
        folder: &'a Folder,
        record: &'a Record,
    ) -> Origin {
        let run = &folder.run;
        // Without an id, nothing shows that two folders came from the same machine or build, so
        // each is taken to have its own.
        let id = |own: &str, of_run: &str| match [own, of_run].into_iter().find(|id| !id.is_empty())
        {
            Some(id) => id.to_owned(),
            None => format!("folder {number}"),
        };
        let build_id = id(&record.build_id, &run.build.id);
        let description = (build_id == run.build.id).then_some(&run.build);
        let build =
            intern(&mut self.builds, build_id, description, |at| format!("build {}", at + 1));

        let simulated = (record.source == Source::Simulated).then(|| {
            let name = record.simulated_machine.as_deref().unwrap_or("an unnamed machine");
            let namesakes =
                self.simulated.iter().filter(|m| m.id.starts_with(&format!("{name}\n")));
            let label = match namesakes.count() {
                0 => name.to_owned(),
                others => format!("{name} (profile {})", others + 1),
            };
            let id = format!("{name}\n{}", record.machine_id);
            intern(&mut self.simulated, id, run.simulated_machines.get(name), |_| label)
        });
        let (version, edition) = self.versions.register(record);
        // A simulation does not depend on the host that ran it.
        let same_build =
            self.overlays.iter().position(|it| (it.build, it.edition) == (build, edition));
        if let (Some(_), Some(overlay)) = (simulated, same_build) {
            return Origin { simulated, overlay, version };
        }
        let host_id =
            id(if simulated.is_some() { "" } else { &record.machine_id }, &run.machine.id);
        let description = (host_id == run.machine.id).then_some(&run.machine);
        let host =
            intern(&mut self.hosts, host_id, description, |at| format!("machine {}", at + 1));
        let own = Overlay { host, build, edition };
        let overlay = self.overlays.iter().position(|&other| other == own);
        let overlay = overlay.unwrap_or_else(|| {
            self.overlays.push(own);
            self.overlays.len() - 1
        });
        Origin { simulated, overlay, version }
    }

    /// What tells `origin` from the report's other origins. It is empty if there are none.
    pub(crate) fn distinction(&self, origin: Origin) -> String {
        let Overlay { host, build, .. } = self.overlays[origin.overlay];
        let host = (self.hosts.len() > 1 && origin.simulated.is_none()).then(|| &self.hosts[host]);
        let build = (self.builds.len() > 1).then(|| &self.builds[build]);
        let version = self.versions.name(origin.version);
        let names = [host.map(|it| &*it.name), build.map(|it| &*it.name), version.as_deref()];
        names.into_iter().flatten().collect::<Vec<_>>().join(", ")
    }

    /// What the report calls the build with this id.
    pub(super) fn build_name(&self, id: &str) -> Option<&str> {
        self.builds.iter().find(|build| build.id == id).map(|build| &*build.name)
    }

    /// The machine of `origin`, by its processor or its profile's name.
    pub(crate) fn place(&self, origin: Origin) -> &str {
        match origin.simulated {
            Some(machine) => &self.simulated[machine].name,
            None => self.hosts[self.overlays[origin.overlay].host].model(),
        }
    }
}

impl Described<'_, Machine> {
    pub(crate) fn model(&self) -> &str {
        let model =
            self.description.map(|machine| &*machine.model).filter(|model| !model.is_empty());
        model.unwrap_or("an unknown machine")
    }
}

fn intern<'a, T>(
    known: &mut Vec<Described<'a, T>>,
    id: String,
    description: Option<&'a T>,
    name: impl FnOnce(usize) -> String,
) -> usize {
    let at = known.iter().position(|known| known.id == id).unwrap_or_else(|| {
        known.push(Described { id, name: name(known.len()), description });
        known.len() - 1
    });
    known[at].description = known[at].description.or(description);
    at
}
