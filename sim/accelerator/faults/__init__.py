"""Breaking a chip, and comparing a diagnosis with the faults that it really has."""
