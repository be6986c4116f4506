"""The connection to an OPC UA server, on asyncua, with calls that block."""

import asyncio
import logging
import threading
from collections.abc import Coroutine, Sequence
from contextlib import suppress
from typing import Any

from asyncua import Client, ua
from asyncua.crypto import security_policies

from mapest_drivers.config import Config
from mapest_drivers.driver import Declined, Refused, Unreachable
from mapest_drivers.opcua_identity import Identity
from mapest_drivers.opcua_nodes import Namespaces

log = logging.getLogger(__name__)
# Parts of the names of status codes.
BAD_ADDRESS = ("NodeId", "AttributeId", "IndexRange", "TypeMismatch")
BAD_ACCESS = ("NotReadable", "NotWritable", "WriteNotSupported", "AccessDenied", "SecurityMode")
BAD_LOGIN = ("Identity", "Certificate", "Security", "Signature")
BAD_SESSION = ("Session", "SecureChannel", "ConnectionClosed", "Shutdown", "ServerHalted")
NAMESPACE_TABLE = ua.NodeId(ua.ObjectIds.Server_NamespaceArray)
READ_LIMIT = ua.NodeId(ua.ObjectIds.Server_ServerCapabilities_OperationLimits_MaxNodesPerRead)
BROWSE_TRIES = 3
MOST_PER_READ = 500  # if the server names no lower limit


def is_refusal(code: str) -> bool:
    """Whether a node's status code blames the bridge file, rather than the state of the device."""
    return any(word in code for word in BAD_ADDRESS + BAD_ACCESS)


def _failure(what: str, code: str) -> Unreachable:
    if any(word in code for word in BAD_LOGIN) or (what == "login" and "AccessDenied" in code):
        return Refused(f"{what}: the login or certificate was refused: {code}".removeprefix("login: "))
    if any(word in code for word in BAD_SESSION):
        return Unreachable(f"{what}: {code}")
    return (Refused if is_refusal(code) else Declined)(f"{what}: {code}")


class Session:
    def __init__(self, config: Config) -> None:
        assert config.file.opcua
        self._server = server = config.file.opcua
        logging.getLogger("asyncua").setLevel(logging.CRITICAL)
        self._password = server.password.reveal(config.folder) if server.password else None
        if self._password and server.security == "None":
            log.warning("opcua.security is not set, so the password and the values are open to the network")
        self._identity = Identity(config) if server.security != "None" else None
        self.namespaces = Namespaces()
        self._client: Any = None
        self._per_read = MOST_PER_READ
        self._loop = asyncio.new_event_loop()
        threading.Thread(target=self._loop.run_forever, name="opcua", daemon=True).start()

    def _run(self, what: str, work: Coroutine[Any, Any, Any], requests: int = 1) -> Any:
        limited = asyncio.wait_for(work, requests * self._server.timeout)
        try:
            return asyncio.run_coroutine_threadsafe(limited, self._loop).result()
        except ua.UaStatusCodeError as error:
            raise _failure(what, ua.StatusCode(error.code).name) from None
        except Exception as error:  # asyncua raises plain Exception too
            raise Unreachable(f"{what}: {str(error) or 'no answer in time'}") from None

    def connect(self) -> None:
        self._run("login", self._log_in(), requests=5)
        self._per_read = MOST_PER_READ
        (limit,) = self.read([READ_LIMIT])
        if limit.StatusCode.is_good() and isinstance(limit.Value.Value, int) and limit.Value.Value > 0:
            self._per_read = min(limit.Value.Value, MOST_PER_READ)
        self.read_namespaces()

    async def _log_in(self) -> None:
        server = self._server
        self._client = client = Client(server.url, timeout=server.timeout, watchdog_intervall=server.timeout)
        client.session_timeout = 30_000  # ms; a PLC has few sessions, and holds a lost one for this long
        if server.user:
            client.set_user(server.user)
        if self._password:
            client.set_password(self._password)
        if identity := self._identity:
            client.application_uri = identity.uri
            await client.set_security(
                getattr(security_policies, f"SecurityPolicy{server.security}"),
                identity.certificate,
                identity.private_key,
                server_certificate=identity.server_certificate,
                mode=ua.MessageSecurityMode[server.mode],
            )
        await client.connect()

    def close(self) -> None:
        if client := self._client:
            self._client = None
            with suppress(Unreachable):
                self._run("logout", client.disconnect())
            self._loop.call_soon_threadsafe(self._abandon, client)

    def _abandon(self, client: Any) -> None:
        """Clean up the socket and the client's tasks, which a logout that timed out leaves behind."""
        with suppress(Exception):
            client.disconnect_socket()
        for task in asyncio.all_tasks(self._loop):
            if "Client." in getattr(task.get_coro(), "__qualname__", ""):
                task.cancel()

    def read(self, nodes: Sequence[Any], attribute: Any = ua.AttributeIds.Value) -> list[Any]:
        """A DataValue for each node, in as many requests as the server's limit calls for."""
        items = [ua.ReadValueId(node, attribute) for node in nodes]
        results: list[Any] = []
        while part := items[len(results) : len(results) + self._per_read]:
            results += self._run("read", self._read(part))
        return results

    async def _read(self, items: list[Any]) -> list[Any]:
        """Gives nothing if the request was too long, and lowers the limit: a server need not state it."""
        request = ua.ReadParameters(TimestampsToReturn=ua.TimestampsToReturn.Source, NodesToRead=items)
        try:
            results: list[Any] = await self._client.uaclient.read(request)
        except (ua.uaerrors.BadTooManyOperations, ua.uaerrors.BadResponseTooLarge):
            if len(items) == 1:
                raise
            self._per_read = len(items) // 2
            return []
        if len(results) != len(items):
            raise ValueError(f"{len(results)} values came for {len(items)} nodes")
        return results

    def read_namespaces(self) -> None:
        self.take_namespaces(*self.read([NAMESPACE_TABLE]))

    def take_namespaces(self, result: Any) -> None:
        if not result.StatusCode.is_good() or not isinstance(result.Value.Value, list):
            raise Unreachable(f"the server does not list its namespaces: {result.StatusCode.name}")
        self.namespaces.update(result.Value.Value)

    def read_range(self, what: str, node: Any, index_range: str) -> Any:
        request = ua.ReadParameters(NodesToRead=[ua.ReadValueId(node, ua.AttributeIds.Value, index_range)])
        return self._run(what, self._client.uaclient.read(request))[0]

    def variant_type(self, what: str, node: Any) -> Any:
        """The built-in type from which the node's data type derives."""
        return self._run(what, self._client.get_node(node).read_data_type_as_variant_type(), requests=3)

    def write(self, what: str, node: Any, value: Any, index_range: str | None) -> str:
        """Gives the name of the Good code with which the server took the value."""
        # Many PLCs refuse a write that carries a timestamp or a status.
        item = ua.WriteValue(node, ua.AttributeIds.Value, index_range, ua.DataValue(value, None))
        (status,) = self._run(what, self._client.uaclient.write(ua.WriteParameters([item])))
        if not status.is_good():
            raise (Refused if is_refusal(status.name) else Declined)(f"{what}: {status.name}")
        return str(status.name)

    def children(self, node: Any) -> list[Any]:
        """The references to the objects and variables under a node."""
        for _ in range(BROWSE_TRIES):
            status, found = self._run("browse", self._browse(node), requests=10)
            if "ContinuationPoint" not in status.name:
                break
        if not status.is_good():
            raise Unreachable(f"browse: the list under {node.to_string()} is incomplete: {status.name}")
        return list(found)

    async def _browse(self, node: Any) -> tuple[Any, list[Any]]:
        """The last page's status, which asyncua's own browsing ignores, and the references so far."""
        wanted = ua.BrowseDescription(
            NodeId=node,
            BrowseDirection=ua.BrowseDirection.Forward,
            ReferenceTypeId=ua.NodeId(ua.ObjectIds.HierarchicalReferences),
            IncludeSubtypes=True,
            NodeClassMask=ua.NodeClass.Object | ua.NodeClass.Variable,
            ResultMask=ua.BrowseResultMask.All,
        )
        request = ua.BrowseParameters(NodesToBrowse=[wanted])
        request.View.Timestamp = ua.get_win_epoch()
        (page,) = await self._client.uaclient.browse(request)
        found = list(page.References or [])
        while page.StatusCode.is_good() and page.ContinuationPoint:
            more = ua.BrowseNextParameters(False, [page.ContinuationPoint])
            (page,) = await self._client.uaclient.browse_next(more)
            found += page.References or []
        return page.StatusCode, found
