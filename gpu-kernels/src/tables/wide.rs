//! Sums of scalars times small integers, reduced once at the end.

use crate::device::carry;
use crate::field::Fr;

/// The integer `even + 2^32 · odd`, where each half has a ninth limb for its carries. It has room
/// for 2^31 products.
pub struct Wide {
    even: ([u32; 8], u32),
    odd: ([u32; 8], u32),
}

impl Wide {
    /// `2^32 · value`.
    #[inline(always)]
    pub fn shifted(value: Fr) -> Self {
        Self { even: ([0; 8], 0), odd: (value.0, 0) }
    }

    /// Eight multiplications, where a field product takes 128.
    #[inline(always)]
    pub fn add_product(&mut self, value: Fr, factor: u32) {
        carry::mad_alternate(&mut self.even.0, &mut self.even.1, &value.0, factor);
        carry::mad_alternate(&mut self.odd.0, &mut self.odd.1, &value.0[1..], factor);
    }

    #[inline(always)]
    pub fn reduce(self) -> Fr {
        let (([e0, e1, e2, e3, e4, e5, e6, e7], e8), ([o0, o1, o2, o3, o4, o5, o6, o7], o8)) =
            (self.even, self.odd);
        let ([low @ .., high0, high1, _, _], _) = carry::add(
            [e0, e1, e2, e3, e4, e5, e6, e7, e8, 0, 0, 0],
            [0, o0, o1, o2, o3, o4, o5, o6, o7, o8, 0, 0],
        );
        // 2^256 is below 3p, so two subtractions reduce the low limbs. The high limbs weigh 2^256,
        // which is Montgomery's R.
        Fr::reduce_once(Fr::reduce_once(low).0)
            + Fr::to_montgomery([high0, high1, 0, 0, 0, 0, 0, 0])
    }
}
