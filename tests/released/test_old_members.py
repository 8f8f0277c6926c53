"""A renamed attribute, method or parameter still works under the name that it was released with."""

import inspect
from importlib import import_module
from operator import attrgetter

import pytest

from gateway.audit.archiving.archives import Archives
from gateway.audit.backends.postgres.packing import Packed
from gateway.audit.proving.verify import Verification
from gateway.moved import ATTRIBUTES, KEYWORDS


def test_each_old_keyword_stands_for_a_parameter_of_today():
    for module, functions in KEYWORDS.items():
        for path, keywords in functions.items():
            parameters = inspect.signature(attrgetter(path)(import_module(module))).parameters
            assert set(keywords.values()) <= set(parameters), path
            assert not set(keywords) & set(parameters), path


def test_each_old_attribute_stands_for_one_of_today():
    for module, attributes in ATTRIBUTES.items():
        for path, new_name in attributes.items():
            cls = getattr(import_module(module), path.partition(".")[0])
            source = inspect.getsource(cls)
            assert hasattr(cls, new_name) or f"self.{new_name}" in source or f" {new_name}: " in source, path


def test_a_field_is_given_read_and_set_under_its_old_name():
    verification = Verification(None, pace="first")
    assert (verification.throttle, verification.pace) == ("first", "first")
    verification.pace = "second"
    assert verification.throttle == "second"
    assert Packed(voucher="event", content=b"").voucher == "event"
    with pytest.raises(TypeError, match="multiple values"):
        Verification(None, pace="first", throttle="second")


async def test_a_method_is_called_under_its_old_name_with_its_old_keyword():
    class Store:
        async def has_archive(self, receipt):
            return receipt == "kept"

    archives = Archives(None, shelves=[store := Store()])
    assert await archives.shelf_with(voucher="kept") is store
    assert await archives.shelf_with(voucher="gone") is None
