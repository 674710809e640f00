"""Pure Nash equilibria of a finite game.

`costs` is (p, m_1, ..., m_p, ...): player i picks along axis i of their own table `costs[i]`,
and wants it low. Any further axes hold independent games.
"""

import numpy as np

from asktell.arrays import Array, Mask


def regrets(costs: Array) -> Array:
    """What each player would gain at each profile by changing their own action alone."""
    return np.stack([table - table.min(axis=i, keepdims=True) for i, table in enumerate(costs)])


def pure_equilibria(costs: Array) -> Mask:
    """(m_1, ..., m_p, ...) where no player regrets anything. Ties count."""
    return np.all(regrets(costs) == 0, axis=0)
