from blockage.inputs.events import Columns, read_cells

__all__ = ["Columns", "read_cells"]
