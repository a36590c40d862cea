"""Tests of a fit, and of one fit against another."""
