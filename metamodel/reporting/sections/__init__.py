"""The parts of a report, each built as blocks of a document."""
