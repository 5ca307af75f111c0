//! The processor's prefetch hint.
#![allow(unsafe_code)]

/// Starts loading the cache line that `value` starts in, where the processor has a way to ask.
#[inline]
pub fn prefetch<T>(value: &T) {
    prefetch_address(std::ptr::from_ref(value));
}

/// Does the same for the line that holds `address`, which need not be valid.
#[inline]
pub fn prefetch_address<T>(address: *const T) {
    #[cfg(all(target_arch = "x86_64", target_feature = "sse"))]
    // SAFETY: the build enables SSE, and a prefetch neither faults nor changes anything observable.
    unsafe {
        use std::arch::x86_64::{_MM_HINT_T0, _mm_prefetch};
        _mm_prefetch::<_MM_HINT_T0>(address.cast());
    }
    #[cfg(not(all(target_arch = "x86_64", target_feature = "sse")))]
    let _ = address;
}
