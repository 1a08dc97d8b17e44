"""The pyuvm register model, built from the tables that rtl/dn_regs.rdl generates."""

from pyuvm import uvm_endianness_e, uvm_reg, uvm_reg_block, uvm_reg_field

from dn_models.registers import FIELDS, Register


class RegisterModel(uvm_reg_block):
    """Registers and their fields are attributes, as in `model.STATUS.DONE`."""

    def __init__(self, name: str = "registers") -> None:
        super().__init__(name)
        bus = self.create_map("bus", 0, 4, uvm_endianness_e.UVM_LITTLE_ENDIAN, True)
        self.set_default_map(bus)
        for offset in Register:
            register = uvm_reg(offset.name, 32)
            register.configure(self, None, "")
            writable = _add_fields(register, offset)
            bus.add_reg(register, int(offset), "RW" if writable else "RO")
            setattr(self, offset.name, register)
        self.lock_model()
        self.reset()


def _add_fields(register: uvm_reg, offset: Register) -> bool:
    """Give `register` its fields, and say whether any can be written."""
    fields = {path.split(".")[1]: f for path, f in FIELDS.items() if f.register is offset}
    for name, field in fields.items():
        model = uvm_reg_field(name)
        model.configure(
            register,
            field.width,
            field.lsb,
            field.access,
            field.volatile,
            field.reset or 0,
            field.reset is not None,
            field.access == "RW",
            False,
        )
        setattr(register, name, model)
    return any(field.access != "RO" for field in fields.values())
