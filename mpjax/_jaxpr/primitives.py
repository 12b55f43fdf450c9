"""What each of JAX's primitives does, as far as the code that reads programs needs to know.

A repair passes over what it does not know. So a primitive that is in none of these sets gives a
warning, and tests/jaxpr/test_primitives.py fails if the installed JAX has one.
"""

from typing import Any

import jax


def name_of(equation: Any) -> str:
    """JAX 0.12's high-level operations share one primitive, and go by their classes."""
    operation = equation.params.get("_prim")
    return equation.primitive.name if operation is None else type(operation).__name__


def _names(words: str) -> frozenset[str]:
    return frozenset(words.split())


CALLS = _names("jit remat2 closed_call call eval_jaxpr composite")
"""They only call a program."""
_CUSTOM_CALLS = _names("custom_jvp_call custom_vjp_call custom_vmap_call")
"""They call a program, and have their own rule for a transformation of it."""

ROOTS = _names("pow sqrt cbrt")
LOGS = _names("log log2 log1p log2p1")
SINGULAR = ROOTS | LOGS | _names("rsqrt div integer_pow erf_inv atanh")
"""Their derivative is infinite only where an operand is 0, or the result infinite."""
ARCS = _names("asin acos acosh asinpi acospi")
"""Their derivative is infinite where the operand is 1 or -1."""
LINEAR = _names("add add_any sub neg copy convert_element_type select_n name stage")
ODD_NEAR_ZERO = _names(
    "expm1 exp2m1 log1p log2p1 sin sinpi sinh tan tanpi tanh asin asinpi asinh atan atanpi atanh "
    "erf erf_inv"
)
"""They are 0 at 0, and have a slope there."""
ORDERINGS = _names("lt le gt ge")
FLAT = ORDERINGS | _names(
    "eq ne eq_to le_to lt_to and or not xor is_finite sign floor ceil round stop_gradient"
)
"""They have no derivative to pass on."""
ELEMENTWISE = (SINGULAR | ARCS | LINEAR | ODD_NEAR_ZERO | FLAT) | _names(
    "mul square one_minus_square fma fmuladd polynomial abs max min clamp rem exp exp2 logistic "
    "cos cospi cosh atan2 atan2pi erfc lgamma log_gamma digamma polygamma zeta igamma igammac "
    "igamma_grad_a regularized_incomplete_beta bessel_i0e bessel_i1e"
)

REARRANGING = _names("broadcast_in_dim broadcast_to reshape squeeze slice transpose rev tile")
JOINING = _names("concatenate stack")
INDEXING = _names("gather dynamic_slice")

_ON_BITS = _names(
    "bitcast_convert_type clz complex conj imag mulhi nextafter population_count raw_bits real "
    "reduce_precision shift_left shift_right_arithmetic shift_right_logical Ldexp Frexp"
)
_WITH_OWN_RULES = _CUSTOM_CALLS | _names(
    "cond while scan custom_lin custom_linear_solve linear_call linear_solve shard_map"
)
"""They hold programs, and do more than call them."""
_MIXING = _names(
    "dot_general reduce reduce_and reduce_max reduce_min reduce_or reduce_prod reduce_sum "
    "reduce_xor reduce_window reduce_window_max reduce_window_min reduce_window_sum argmax argmin "
    "cumlogsumexp cummax cummin cumprod cumsum sort top_k approx_top_k fft conv_general_dilated "
    "pad split unstack dynamic_update_slice scatter scatter-add scatter-max scatter-min "
    "scatter-mul scatter-sub select_and_gather_add select_and_scatter select_and_scatter_add "
    "cholesky cholesky_update eig eigh hessenberg householder_product lu lu_pivots_to_permutation "
    "ormqr qr schur svd symmetric_product triangular_solve tridiagonal tridiagonal_solve "
    "Einsum Nonzero SearchSorted"
)
_NO_ARITHMETIC = _names(
    "iota empty empty2 platform_index device_put sharding_constraint optimization_barrier "
    "after_all create_token get swap all_gather all_to_all ragged_all_to_all axis_index pmax pmin "
    "ppermute psum psum_invariant rng_bit_generator rng_uniform random_bits random_fold_in "
    "random_gamma random_seed random_split threefry2x32 pure_callback io_callback debug_callback "
    "debug_print unvmap_all unvmap_any unvmap_max select_if_vmap nondifferentiable_backward "
    "maybe_set dce_sink nonbatchable"
)
CLASSIFIED = CALLS.union(
    ELEMENTWISE, REARRANGING, JOINING, INDEXING, _ON_BITS, _WITH_OWN_RULES, _MIXING, _NO_ARITHMETIC
)

_OF_LAX = frozenset(getattr(jax.lax, name).name for name in dir(jax.lax) if name.endswith("_p"))
"""It leaves out LAPACK's and callbacks."""
_NEED_THE_RUNTIME = _names(
    "sort top_k approx_top_k fft conv_general_dilated select_and_scatter_add rng_uniform "
    "rng_bit_generator sharding_constraint device_put"
)
_ALSO_PLAIN = _names(
    "add_any stop_gradient platform_index stack unstack empty2 broadcast_to log_gamma raw_bits "
    "random_seed random_wrap random_unwrap random_split random_fold_in random_bits random_gamma "
    "random_clone random_poisson threefry2x32 iota_2x32_shape "
    "select_if_vmap nonbatchable unvmap_any unvmap_all unvmap_max maybe_set"
)
WITHIN_A_KERNEL = (_OF_LAX - _NEED_THE_RUNTIME) | CALLS | _CUSTOM_CALLS | _ALSO_PLAIN
"""A CPU needs no library and no part of XLA's runtime for them."""
