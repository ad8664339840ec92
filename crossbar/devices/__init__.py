"""What a device does when it is written, read and aged."""

from crossbar.devices.models import DEVICES

__all__ = ["DEVICES"]
