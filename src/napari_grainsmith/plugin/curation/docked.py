"""A panel that knows when the user has put it away."""

from qtpy.QtCore import QEvent
from qtpy.QtWidgets import QWidget


class DockedPanel(QWidget):
    """Calls `follow_use` when it is folded away, closed or shown again, but not when minimised."""

    is_in_use = True

    def follow_use(self) -> None:
        raise NotImplementedError

    def event(self, event: QEvent | None) -> bool:
        if event is not None and not event.spontaneous():
            kind = event.type()
            is_put_away = kind in (QEvent.Type.Hide, QEvent.Type.Close) or (
                kind == QEvent.Type.ParentChange and self.parent() is None
            )
            if is_put_away if self.is_in_use else kind == QEvent.Type.Show:
                self.is_in_use = not self.is_in_use
                self.follow_use()
        return super().event(event)
