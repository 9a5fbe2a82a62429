//! Which threads a solve has: those of rayon's current pool, or some of its own.

use rayon::{ThreadPool, ThreadPoolBuilder};
use std::cell::{OnceCell, RefCell};
use std::rc::Rc;

/// For the factorization's recursion, and dense kernels.
const STACK_BYTES: usize = 16 << 20;

struct OwnThreads {
    count: usize,
    /// It holds `None` if the system has refused the threads.
    pool: OnceCell<Option<ThreadPool>>,
}

impl OwnThreads {
    fn pool(&self) -> Option<&ThreadPool> {
        let start = || ThreadPoolBuilder::new().num_threads(self.count).stack_size(STACK_BYTES).build().ok();
        self.pool.get_or_init(|| (self.count > 1).then(start)?).as_ref()
    }
}

thread_local! {
    static OWN: RefCell<Option<Rc<OwnThreads>>> = const { RefCell::new(None) };
}

fn own() -> Option<Rc<OwnThreads>> {
    OWN.with_borrow(Clone::clone)
}

/// Runs `work` on the calling thread, and gives the solvers in it `count` threads of their own in place of rayon's pool.
///
/// The threads start only when a pass is long enough to share, and end with `work`. Your closures are always called on
/// the calling thread.
///
/// ```
/// use riemsolve::{Eigs, gallery, with_threads};
///
/// let a = gallery::laplacian(&[60, 50])?.a;
/// let [one, three] = [1, 3].map(|count| with_threads(count, || Eigs::new(&a, 2).solve()));
/// assert_eq!(one?.values, three?.values);
/// # Ok::<(), riemsolve::Error>(())
/// ```
pub fn with_threads<R>(count: usize, work: impl FnOnce() -> R) -> R {
    struct Restore(Option<Rc<OwnThreads>>);
    impl Drop for Restore {
        fn drop(&mut self) {
            OWN.set(self.0.take());
        }
    }
    let _restore =
        Restore(OWN.replace(Some(Rc::new(OwnThreads { count: count.max(1), pool: OnceCell::new() }))));
    work()
}

pub(crate) fn thread_count() -> usize {
    own().map_or_else(rayon::current_num_threads, |own| own.count)
}

/// Runs `work`, which may call rayon. Returns false, and does nothing, if there is only one thread.
pub(crate) fn in_pool(work: &mut (dyn FnMut() + Send)) -> bool {
    match own() {
        Some(own) => own.pool().map(|pool| pool.install(work)).is_some(),
        None => (rayon::current_num_threads() > 1).then(work).is_some(),
    }
}

/// Runs `first` on the calling thread, which alone may call the user's closures, and `others` in the pool.
pub(crate) fn beside<'s, R>(first: impl FnOnce() -> R, others: &'s mut (dyn FnMut() + Send)) -> R {
    let own = own();
    let pool = own.as_ref().map(|own| own.pool());
    if let Some(None) = pool {
        let result = first();
        others();
        return result;
    }
    let both = |scope: &rayon::Scope<'s>| {
        scope.spawn(|_| others());
        first()
    };
    match pool.flatten() {
        Some(pool) => pool.in_place_scope(both),
        None => rayon::in_place_scope(both),
    }
}
