"""The kinds of operation, a file each. docs/guide/adding-a-layer.md shows how to add one."""

from digital_neuron.ir.ops.add import Add, copy_of, is_rescaling
from digital_neuron.ir.ops.add_constant import AddConstant
from digital_neuron.ir.ops.average_pool import AveragePool
from digital_neuron.ir.ops.clip import Clip
from digital_neuron.ir.ops.concat import Concat
from digital_neuron.ir.ops.conv import Conv
from digital_neuron.ir.ops.curve import Curve
from digital_neuron.ir.ops.depth_to_space import DepthToSpace
from digital_neuron.ir.ops.dequantise import Dequantise
from digital_neuron.ir.ops.exponentials import Exponentials
from digital_neuron.ir.ops.gate import Gate
from digital_neuron.ir.ops.gather import Gather
from digital_neuron.ir.ops.inverse_norm import InverseNorm
from digital_neuron.ir.ops.matmul import MatMul
from digital_neuron.ir.ops.max_pool import MaxPool
from digital_neuron.ir.ops.multiply_constant import MultiplyConstant
from digital_neuron.ir.ops.pointwise import Pointwise
from digital_neuron.ir.ops.product import Product
from digital_neuron.ir.ops.quantise import Quantise
from digital_neuron.ir.ops.rearrange import Rearrange
from digital_neuron.ir.ops.resample import Resample
from digital_neuron.ir.ops.round import Round
from digital_neuron.ir.ops.slice import Slice
from digital_neuron.ir.ops.slopes import Slopes
from digital_neuron.ir.ops.softmax import Softmax
from digital_neuron.ir.ops.tail import Tail
from digital_neuron.ir.ops.transpose import Transpose

__all__ = [
    "Add",
    "AddConstant",
    "AveragePool",
    "Clip",
    "Concat",
    "Conv",
    "Curve",
    "DepthToSpace",
    "Dequantise",
    "Exponentials",
    "Gate",
    "Gather",
    "InverseNorm",
    "MatMul",
    "MaxPool",
    "MultiplyConstant",
    "Pointwise",
    "Product",
    "Quantise",
    "Rearrange",
    "Resample",
    "Round",
    "Slice",
    "Slopes",
    "Softmax",
    "Tail",
    "Transpose",
    "copy_of",
    "is_rescaling",
]
