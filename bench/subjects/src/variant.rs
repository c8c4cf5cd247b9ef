//! A variant that another crate adds to a kernel.

use std::marker::PhantomData;
use std::sync::Arc;

use lockbench_harness::sim::Simulated;
use lockbench_input::in_force::InForce;
use lockbench_input::params::{ParamError, Spec};
use lockbench_kernels::Platform;
use lockbench_kernels::platform::Native;

use crate::definition::{Built, Constructors, Entry, Needs, Setup, Variant};

/// One more design of a kernel. Implement it on a unit struct.
pub trait KernelVariant: 'static {
    /// The name of the kernel, as `list` shows it.
    const KERNEL: &str;
    /// The variant's name and description.
    const VARIANT: Variant;
    /// The parameters that it adds to the kernel's. No other variant is taken to read them.
    const PARAMS: &[Spec] = &[];

    /// As [`Definition::in_force`](crate::definition::Definition::in_force). It adds to the
    /// kernel's own rules.
    fn in_force(_setup: &Setup<'_>, _values: &mut InForce) {}

    /// Sets up one trial.
    fn build<P: Platform>(setup: &Setup<'_>) -> Built<P>;
}

/// Adds `V` to the entry of its kernel.
pub fn add_variant<V: KernelVariant>(kernel: &mut Entry) {
    let Entry { about, constructors } = kernel;
    let baseline = about.variants.first().map_or(V::VARIANT.name, |variant| variant.name);
    about.variants.push(V::VARIANT);
    about.params.extend(V::PARAMS);
    let others = Arc::clone(constructors);
    *constructors = Arc::new(Extended::<V> { others, baseline, variant: PhantomData });
}

/// The constructors of a kernel that has gained the variant `V`.
struct Extended<V> {
    others: Arc<dyn Constructors>,
    baseline: &'static str,
    variant: PhantomData<fn() -> V>,
}

impl<V: KernelVariant> Constructors for Extended<V> {
    /// The kernel does not know the new variant, so that is held to the rules of the baseline.
    fn needs(&self, setup: &Setup<'_>) -> Result<Needs, ParamError> {
        let variant = if setup.variant == V::VARIANT.name { self.baseline } else { setup.variant };
        self.others.needs(&Setup { variant, ..*setup })
    }

    fn resolve(&self, setup: &Setup<'_>, values: &mut InForce) {
        self.others.resolve(setup, values);
        if setup.variant == V::VARIANT.name {
            V::in_force(setup, values)
        } else {
            values.ignore(V::PARAMS)
        }
    }

    fn native(&self, setup: &Setup<'_>) -> Built<Native> {
        if setup.variant == V::VARIANT.name { V::build(setup) } else { self.others.native(setup) }
    }

    fn simulated(&self, setup: &Setup<'_>) -> Built<Simulated> {
        if setup.variant == V::VARIANT.name {
            V::build(setup)
        } else {
            self.others.simulated(setup)
        }
    }
}
