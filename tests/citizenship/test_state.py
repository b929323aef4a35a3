"""What a call may and may not remember, and copies of modules."""

import copy
import io
import pickle

import pytest
import torch
from citizens import CITIZENS, assert_same, build, gradients
from torch.overrides import TorchFunctionMode
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves

from torchsubband import _static

# On an accelerator, each of these waits for a value to reach the host.
SYNCHRONISING = {
    "_linalg_check_errors",
    "_linalg_eigh",
    "_linalg_svd",
    "_local_scalar_dense",
    "_unique2",
    "equal",
    "linalg_matrix_exp",
    "masked_select",
    "nonzero",
}


class Operators(TorchDispatchMode):
    def __init__(self):
        super().__init__()
        self.names = set()

    def __torch_dispatch__(self, operator, types, args=(), kwargs=None):
        self.names.add(operator.overloadpacket.__name__)
        return operator(*args, **(kwargs or {}))


class TableWork(TorchFunctionMode):
    """Lists the calls that make a table, or that touch a tensor on the host."""

    def __init__(self):
        super().__init__()
        self.calls = []

    def __torch_function__(self, function, types, args=(), kwargs=None):
        result = function(*args, **(kwargs or {}))
        on_host = any(isinstance(t, torch.Tensor) and t.is_cpu for t in tree_leaves((args, result)))
        if on_host or function in (torch.tensor, torch.as_tensor, torch.arange, torch.meshgrid):
            self.calls.append(function)
        return result


def saved_and_loaded(module):
    file = io.BytesIO()
    torch.save(module, file)
    return torch.load(io.BytesIO(file.getvalue()), weights_only=False)


@pytest.mark.parametrize("name", CITIZENS)
def test_no_call_waits_for_the_device(name):
    citizen = build(name)
    x = citizen.input()
    with Operators() as seen:
        gradients(citizen, x)
    assert seen.names and not seen.names & SYNCHRONISING


@pytest.mark.parametrize("name", CITIZENS)
def test_a_second_call_builds_and_uploads_no_table(name):
    citizen = build(name).to("meta")
    with TableWork() as first:
        x = citizen.input().to("meta")
    assert first.calls
    citizen(x)
    other_batch = torch.cat([x, x])
    with TableWork() as second:
        citizen(other_batch)
    assert not second.calls


@pytest.mark.parametrize("name", CITIZENS)
def test_training_after_a_first_call_in_inference_mode(name):
    citizen = build(name)
    x = citizen.input()
    expected = citizen(x), gradients(citizen, x)
    _static._cached_table.cache_clear()
    citizen = build(name)
    with torch.inference_mode():
        outputs = citizen(x)
    assert_same((outputs, gradients(citizen, x)), expected, 0)


@pytest.mark.parametrize("name", CITIZENS)
def test_copies_are_exact_and_stay_tied(name):
    citizen = build(name)
    x = citizen.input()
    expected = citizen(x)
    for twin in (
        copy.deepcopy(citizen),
        pickle.loads(pickle.dumps(citizen)),
        saved_and_loaded(citizen),
    ):
        assert_same(twin(x), expected, 0)
        assert len(list(twin.parameters())) == len(list(citizen.parameters()))
        for tensor in twin.state_dict().values():
            tensor.zero_()
        assert_same(citizen(x), expected, 0)
    twin.load_state_dict(citizen.state_dict())
    assert_same(twin(x), expected, 0)


def write_through_data(citizen, state):
    # This leaves the tensors' version counters as they were.
    for key, tensor in citizen.state_dict(keep_vars=True).items():
        tensor.data.copy_(state[key])


def replace_data(citizen, state):
    for key, tensor in citizen.state_dict(keep_vars=True).items():
        tensor.data = state[key].clone()


CHANGES = (
    write_through_data,
    replace_data,
    lambda citizen, state: citizen.load_state_dict(state),
    lambda citizen, state: citizen.load_state_dict(copy.deepcopy(state), assign=True),
)


@pytest.mark.filterwarnings("ignore:the checkpoint holds other filters")
@pytest.mark.parametrize("name", CITIZENS)
def test_the_next_call_uses_the_new_taps(name):
    citizen = build(name)
    x = 100 * citizen.input()
    for change in CHANGES:
        before, fresh = citizen(x), build(name)
        for tensor in fresh.state_dict().values():
            if tensor.is_floating_point():
                tensor *= 0.7 + 0.2 * torch.rand(()) - 0.1 * CHANGES.index(change)
        change(citizen, fresh.state_dict())
        with torch.no_grad():
            after = citizen(x)
        assert not torch.equal(after[0], before[0])
        assert_same(after, fresh(x), 1e-6)
