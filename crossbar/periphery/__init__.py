"""What surrounds the devices in a read: the converters, slicing and noise."""
