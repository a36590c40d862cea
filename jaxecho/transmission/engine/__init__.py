"""The stochastic life cycle. It has the law of the per-animal algorithm, at the cost of its events.

Infections and doses happen at their own moments within a step. Events are handled a buffer at a
time until none is left, and each has its own random numbers, so the buffer's size changes nothing.
"""
