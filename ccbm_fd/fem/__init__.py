"""What Firedrake and PETSc need round them: block solvers, edge traces, memory and ranks."""
