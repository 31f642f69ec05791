"""Storm on one PRISM file: `peer_storm.py FILE CONSTANTS SETTING` prints its `mean_` rewards.

The setting "query" is its default long-run query, for the first reward alone.
The setting "reference" solves Storm's own matrix here instead, far more tightly than it does.
"""

import json
import sys

import numpy as np
import stormpy
from stormpy.environments import EquationSolverType


def tight_distribution(chain):
    """Gauss-Seidel from both ends in turn, then BiCGSTAB on what is left, until nothing moves."""
    from pyamg.relaxation.relaxation import gauss_seidel
    from scipy import sparse
    from scipy.sparse.linalg import LinearOperator, bicgstab

    size, matrix = chain.nr_states, chain.transition_matrix
    arcs = [(i, e.column, e.value) for i in range(size) for e in matrix.get_row(i) if e.column != i]
    sources, targets, rates = map(np.array, zip(*arcs, strict=True))
    ends = targets.astype(np.int32), sources.astype(np.int32)
    balance = sparse.diags_array(np.bincount(sources, rates)) - sparse.csr_array((rates, ends))
    balance = sparse.csr_array(balance)

    def relaxed(right, start, sweeps=1):
        gauss_seidel(balance, start, right, iterations=sweeps, sweep="symmetric")
        return start

    smoother = LinearOperator(balance.shape, lambda b: relaxed(b, np.zeros(size)), dtype=float)
    share = np.full(size, 1 / size)
    for _ in range(200):
        before = share / share.sum()
        share = relaxed(np.zeros(size), before.copy(), 200)
        step = bicgstab(balance, -(balance @ share), rtol=1e-4, maxiter=200, M=smoother)[0]
        if np.abs(balance @ (share + step)).sum() < np.abs(balance @ share).sum() / 2:
            share = np.abs(share + step)
        if np.abs(share / share.sum() - before).sum() < 1e-12:
            return share / share.sum()
    raise SystemExit("the reference did not converge")


def main(path, constants, setting):
    program = stormpy.parse_prism_program(path, prism_compatibility=True)
    if constants:
        program, _ = stormpy.instantiate_constants(program, constants)
    names = [reward.name for reward in program.reward_models if reward.name.startswith("mean_")]
    queries = ";".join(f'R{{"{name}"}}=? [LRA]' for name in names)
    properties = stormpy.parse_properties(queries, program)
    chain = stormpy.build_model(program, properties)
    if setting == "query":
        found = stormpy.model_checking(chain, properties[0])
        print(json.dumps({"values": [found.get_value(next(iter(chain.initial_states)))]}))
        return
    if setting == "reference":
        share = tight_distribution(chain)
    else:
        environment = stormpy.environments.default(chain)
        environment.solver().set_linear_equation_solver_type(getattr(EquationSolverType, setting))
        found = stormpy.analysis.compute_steady_state_distribution(chain, environment=environment)
        share = np.array(found.get_value_vector())
    values = [float(share @ chain.reward_models[name].state_rewards) for name in names]
    print(json.dumps({"values": values}))


if __name__ == "__main__":
    main(*sys.argv[1:])
