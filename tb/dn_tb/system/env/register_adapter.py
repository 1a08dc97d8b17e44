"""Connects the pyuvm register model to the host agent."""

from pyuvm import uvm_access_e, uvm_reg_adapter, uvm_reg_bus_op, uvm_status_e

from dn_tb.system.env.axi_protocol import OKAY
from dn_tb.system.env.host_agent import Access, Accesses


class RegisterAdapter(uvm_reg_adapter):
    def reg2bus(self, rw: uvm_reg_bus_op) -> Accesses:
        return Accesses.of(Access(rw.addr, rw.kind == uvm_access_e.UVM_WRITE, rw.data))

    def bus2reg(self, bus_item: Accesses, rw: uvm_reg_bus_op) -> None:
        (access,) = bus_item.accesses
        rw.data = access.data
        rw.status = uvm_status_e.UVM_IS_OK if access.response == OKAY else uvm_status_e.UVM_NOT_OK
