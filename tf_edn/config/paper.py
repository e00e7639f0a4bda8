"""The settings of the paper architecture."""

from tf_edn.config.section import Schedule, Section


class PaperSchedule(Schedule):
    pass


class Paper(Section):
    schedule: PaperSchedule = PaperSchedule()
