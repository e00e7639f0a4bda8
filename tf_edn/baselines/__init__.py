"""Classical precoders and feedback, and the rate that judges them, in float64 NumPy.

A channel `h` is [drops, K, M, N] with y = Hx and unit noise. A precoder `w` is [drops, K, N, M].
A wideband `h` is [drops, K, F, M, N], and its precoder [drops, S, K, N, M], with subbands as more batch.
`analog` is [antennas, N] or [drops, antennas, N]; with it, the power limit of 1 holds for analog·w.
"""
