"""One loop's procedure: preflight, guard, hand-back, journal, apply and verify."""
