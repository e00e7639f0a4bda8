"""Classical precoders and feedback, and the figures that judge them, in float64 NumPy.

User k receives yₖ = Hₖ Σⱼ Wⱼ xⱼ + n, with unit symbols and noise. `h` is [..., K, M, N] and `w` is [..., K, N, L].
Over a band, `h` is [drops, K, F, M, N] and `w` is [drops, S, K, N, L]. Narrowband has F = S = 1.
`analog` is [..., antennas, N]; with it, the power limit of 1 holds for analog·w.
"""
