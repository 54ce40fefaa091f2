"""viser's web server, kept to this machine."""

from urllib.parse import urlsplit

import viser

from steap_ros.errors import InputError

_HOST = "127.0.0.1"


class LocalServer(viser.ViserServer):
    """A server that listens only on loopback. The port 0 stands for any that is free."""

    def __init__(self, port: int) -> None:
        super().__init__(host=_HOST, port=port, label="steap_ros", verbose=False)
        # If the port is in use, viser takes the next one. The page at the port that was asked for
        # may then be another robot's.
        if port not in (0, self.get_port()):
            self.stop()
            raise InputError(f"port {port} is in use; choose another with viewer_port:=")
        self.gui.configure_theme(show_logo=False, show_share_button=False)
        self.gui.main_panel.dock_right()

    @property
    def url(self) -> str:
        """The address of the page."""
        return f"http://{_HOST}:{self.get_port()}"

    def request_share_url(self, verbose: bool = True) -> None:
        """Do nothing. viser itself would open a public tunnel for any client that asks."""

    def trusts(self, client_id: int | None) -> bool:
        """Whether a client is our own page. Browsers let any site's page connect to localhost."""
        if client_id is None:
            return False
        connection = self._websock_server._live_connections.get(client_id)
        if connection is None or connection.request is None:
            return False
        headers = connection.request.headers
        origin = urlsplit(headers.get("Origin", ""))
        return origin.hostname in (_HOST, "localhost") and origin.netloc == headers.get("Host")
