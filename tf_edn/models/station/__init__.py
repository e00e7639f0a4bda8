"""The base station, which takes a `Belief` from any codec and knows nothing of bits.

Each subband is a cell of its own, with y = H W s + n at unit noise. Its KL streams are the L layers of each of K users.

    belief ─ beamformer decoder, with selection ─ ascent ─ beams and expected rates
"""
