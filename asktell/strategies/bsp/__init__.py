"""Local saddle points of a noisy black box.

After Agarwal, Khan, Chinchali and Fridovich-Keil, "A Framework for Finding Local Saddle Points in
Two-Player Zero-Sum Black-Box Games". Equation numbers in this package are that paper's.
"""

from asktell.strategies.bsp.result import SaddleResult
from asktell.strategies.bsp.strategy import BSP

__all__ = ["BSP", "SaddleResult"]
