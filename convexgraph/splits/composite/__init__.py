"""The general split, into which the compiler turns a user's term.

It is a sum of atoms on linear maps of Θ and of the term's own variables. `atom` and `sets` define
atoms, `stack` holds the sum, and `split` offers it to the solvers (`whole_loss`, where it is the
loss). The other files serve the certificate: `kinks` finds the exact structure of a solution,
`recovery` a feasible point with that structure, and `balance` a multiplier that gives a bound.
`smooth` and `centring` give the solvers the derivatives of a smooth loss.
"""
