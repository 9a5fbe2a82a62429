//! Probes a closure A by two powers of the caller's B⁻¹A. Where the largest magnitudes are wanted, Lanczos starts from the
//! second, and is two steps ahead. So the probe costs no solve.

use super::checks::check_symmetry;
use super::pencil::Pencil;
use super::scales::Scales;
use crate::{Block, Result};

impl Pencil<'_> {
    /// Checks the symmetry of A and estimates its norm, for operands that were [`unprobed`](super::Operands::unprobed).
    /// `solve` turns B x into B⁻¹A x. Returns the second power of the `noise`, unless that vanishes. Collective.
    pub(crate) fn probe_by_powers(
        &mut self,
        noise: Block,
        solve: &dyn Fn(&Block, &mut Block) -> Result<()>,
    ) -> Result<Option<Block>> {
        let space = &self.space;
        // Each power has unit length in B. With it come B times it, and the length that it had.
        let normalized = |mut x: Block| {
            let size = space.largest_entry(&x).max(f64::MIN_POSITIVE);
            x.scale(size.recip());
            let mut image = self.times_b(&x)?;
            let length = space.column_dots(&x, &image)[0].abs().sqrt();
            let factor = if length.is_normal() { length.recip() } else { 0.0 };
            [&mut x, &mut image].into_iter().for_each(|block| block.scale(factor));
            Ok::<_, crate::Error>((x, image, size * length))
        };
        let next = |image: &Block| {
            let mut power = Block::default();
            solve(image, &mut power).and_then(|()| normalized(power))
        };
        let (noise, image, _) = normalized(noise)?;
        let (first, first_image, first_gain) = next(&image)?;
        let (second, second_image, second_gain) = next(&first_image)?;
        let form = |x: &Block, image: &Block| space.column_dots(x, image)[0];
        let asymmetry =
            (second_gain * form(&noise, &second_image) - first_gain * form(&first, &first_image)).abs();
        // The noise has about this share of each direction.
        let share = (space.global() as f64).sqrt().recip();
        check_symmetry(asymmetry, share * first_gain.max(second_gain), (self.a.name, self.complex))?;
        // As for a probe with entries up to 1. The second power serves where the noise has little of a dominant vector.
        let reach = (first_gain * space.largest_entry(&first_image) / share)
            .max(second_gain * space.largest_entry(&second_image));
        self.a.norm = reach * self.b.norm.sqrt();
        self.scales = Scales::of(space, &self.a, &self.b, false);
        Ok(second_gain.is_normal().then_some(second))
    }
}
