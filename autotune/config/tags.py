"""Where a value lives in a PLC."""

from typing import Literal

from pydantic import Field

from autotune.settings import Settings

Table = Literal["holding", "input", "coil", "discrete"]
DataType = Literal["bool", "int16", "uint16", "int32", "uint32", "int64", "uint64", "float32", "float64"]
WordOrder = Literal["big", "little"]


class ModbusTag(Settings):
    """A Modbus coil, discrete input, or one to four registers. Loading fills in what it inherits from its PLC."""

    table: Table = "holding"
    address: int = Field(ge=0, le=65535)
    type: DataType = "bool"
    scale: float = 1.0
    bit: int | None = Field(default=None, ge=0, le=63)
    word_order: WordOrder = "big"
    byte_swap: bool = False
    write_function: Literal[6, 16] = 16
    device_id: int = Field(default=1, ge=0, le=255)

    @property
    def size(self) -> int:
        """How many addresses it takes."""
        return 1 if self.type == "bool" else int(self.type[-2:]) // 16

    def __str__(self) -> str:
        return f"{self.table} {self.address}" + ("" if self.bit is None else f" bit {self.bit}")


class OpcuaTag(Settings):
    """An OPC UA variable. The node id alone will do."""

    node: str
    scale: float = 1.0
    bit: int | None = Field(default=None, ge=0, le=63)

    def __str__(self) -> str:
        return self.node


Tag = ModbusTag | OpcuaTag
