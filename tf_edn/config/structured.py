"""The settings of the structured architecture."""

from tf_edn.config.section import Schedule, Section


class StructuredSchedule(Schedule):
    pass


class Structured(Section):
    schedule: StructuredSchedule = StructuredSchedule()
