"""What the relaxations share: HiGHS, Ipopt, the semidefinite solver, and the safe bound."""
