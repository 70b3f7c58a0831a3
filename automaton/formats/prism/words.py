"""What the reader and the writer of the PRISM language must agree on."""

RESERVED = frozenset(
    """A bool C ceil clock const ctmc ctmdp double dtmc E endinit endinvariant endmodule
    endobservables endplayer endrewards endsystem F false filter floor formula func G global I init
    int invariant label log ma max mdp min mod module nondeterministic observable observables of P
    player Pmax Pmin pomdp popta pow prob probabilistic pta R rate rewards Rmax Rmin round S smg
    stochastic system T true U W X LRA deadlock""".split()
)

# A comment that holds, as JSON, what the language has no place for: the model's name, its unit of
# time, its causes of failure, and the names that had to be changed.
NOTE = "// structural-automaton:"
