"""Each experiment's findings and plots. They stand apart so that workers never load matplotlib."""
