//! The builder methods that the solvers share, under the same names.

/// The methods of every builder that has a [`Request`](crate::Request) in its field `request`.
macro_rules! run_options {
    () => {
        /// Takes all options from `request`, in place of any that were set before.
        pub fn request(mut self, request: $crate::Request<'a>) -> Self {
            self.request = request;
            self
        }

        /// Keeps to the first method and preconditioner that apply. If they stall, the result says so, where by
        /// default others would take over. This is for tests and comparisons of one method.
        pub fn no_fallback(mut self) -> Self {
            self.request.no_fallback = true;
            self
        }

        /// The relative residual to reach; 1e-8 by default.
        pub fn tolerance(mut self, tolerance: f64) -> Self {
            self.request.tolerance = Some(tolerance);
            self
        }

        /// The most outer iterations.
        pub fn max_iterations(mut self, iterations: usize) -> Self {
            self.request.max_iterations = Some(iterations);
            self
        }

        /// The bytes that the solve may allocate; by default, what the system has free.
        pub fn memory_budget(mut self, bytes: u64) -> Self {
            self.request.memory_budget = Some(bytes);
            self
        }

        /// A warm start, such as an earlier result. Any number of columns will do.
        pub fn start(mut self, block: &'a $crate::Block) -> Self {
            self.request.start = Some(block);
            self
        }

        /// The seed of all random choices; 0 by default. A seed gives the same bits on any number
        /// of threads.
        pub fn seed(mut self, seed: u64) -> Self {
            self.request.seed = seed;
            self
        }

        /// Calls `observer` at each iteration. If it returns `Break`, the run ends with the best
        /// result so far and [`Status::Interrupted`](crate::Status::Interrupted).
        pub fn observer(
            mut self,
            observer: impl FnMut(&$crate::Progress) -> std::ops::ControlFlow<()> + 'a,
        ) -> Self {
            self.request.observer = Some(Box::new(observer));
            self
        }
    };
}

/// Those, and the methods of a builder whose problem is a pencil.
macro_rules! pencil_options {
    () => {
        run_options!();

        /// The mass matrix; the identity by default, which costs nothing.
        pub fn mass(mut self, b: &'a dyn $crate::Operator) -> Self {
            self.request.mass = Some(b);
            self
        }

        /// A built-in preconditioner, instead of the automatic choice.
        pub fn precond(mut self, kind: $crate::Precond) -> Self {
            self.request.precond = kind;
            self
        }

        /// The caller's own preconditioner, instead of any built-in one.
        pub fn preconditioner(mut self, own: &'a dyn $crate::Preconditioner) -> Self {
            self.request.preconditioner = Some(own);
            self
        }

        /// A preconditioner that [`prepare`](Self::prepare) built earlier, instead of any other.
        pub fn reuse(mut self, prepared: &'a mut $crate::Prepared) -> Self {
            self.request.reuse = Some(prepared);
            self
        }

        /// For multigrid: how many consecutive unknowns belong to one node. By default this is
        /// found from the pattern.
        pub fn unknowns_per_node(mut self, count: usize) -> Self {
            self.request.unknowns_per_node = Some(count);
            self
        }

        /// For multigrid: vectors of low energy, such as rigid-body motions, as columns.
        pub fn near_null(mut self, vectors: &'a $crate::Block) -> Self {
            self.request.near_null = Some(vectors);
            self
        }

        /// For multigrid: the nodes' coordinates, one row each, from which it makes rigid-body
        /// motions.
        pub fn coordinates(mut self, points: &'a $crate::Block) -> Self {
            self.request.coordinates = Some(points);
            self
        }

        /// The Krylov method of the inner solves; CG by default.
        pub fn inner(mut self, method: $crate::Inner) -> Self {
            self.request.inner = method;
            self
        }

        /// A fixed number of inner steps. By default it follows from the preconditioner's cost.
        pub fn inner_steps(mut self, steps: usize) -> Self {
            self.request.inner_steps = Some(steps);
            self
        }

        /// The metric; [`Metric::Cost`](crate::Metric::Cost) by default.
        pub fn metric(mut self, metric: $crate::Metric) -> Self {
            self.request.metric = metric;
            self
        }

        /// The rule for the metric's weight ω.
        pub fn omega(mut self, rule: $crate::Omega) -> Self {
            self.request.omega = Some(rule);
            self
        }

        /// The kind of step; [`Step::Subspace`](crate::Step::Subspace) by default.
        pub fn step(mut self, step: $crate::Step) -> Self {
            self.request.step = step;
            self
        }
    };
}

/// The builder methods of a small solver with the fields `tolerance`, `max_iterations` and
/// `monitor`; `$measure` says what the tolerance bounds.
macro_rules! iteration_options {
    ($measure:literal) => {
        #[doc = concat!("The bound on ", $measure, "; 1e-8 by default.")]
        pub fn tolerance(mut self, tolerance: f64) -> Self {
            self.tolerance = tolerance;
            self
        }

        /// The most iterations.
        pub fn max_iterations(mut self, iterations: usize) -> Self {
            self.max_iterations = iterations;
            self
        }

        /// Calls `observer` at each iteration. If it returns `Break`, the run ends with
        /// [`Status::Interrupted`](crate::Status::Interrupted).
        pub fn observer(
            mut self,
            observer: impl FnMut(&$crate::Progress) -> std::ops::ControlFlow<()> + 'a,
        ) -> Self {
            self.monitor.observer = Some(Box::new(observer));
            self
        }
    };
}
