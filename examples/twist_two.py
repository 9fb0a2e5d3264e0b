"""An operator of your own: h4mpi renormalize z.h5 --operator examples/twist_two.py:momentum …

It is the one with one derivative, whose matrix element is the momentum fraction ⟨x⟩ of u − d.
"""

import h4mpi

momentum = h4mpi.Operator(
    "momentum fraction",
    # The second moment of the splitting function. Two loops have 11744/243 − (256/81) n_f.
    gamma=[32 / 9, (11744 / 243, -256 / 81)],
    # This number is only an illustration. Put in the series for your component and your projector.
    conversion={"ri-prime": [-4.6]},
)
