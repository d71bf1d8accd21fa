"""Volatility by contract, against inventories and time to delivery (Karali, Dorfman and Thurman, 2008)."""

from zoo.models.contract_volatility.model import ContractVolatility
from zoo.models.contract_volatility.storage import storage_equilibrium

__all__ = ["ContractVolatility", "storage_equilibrium"]
