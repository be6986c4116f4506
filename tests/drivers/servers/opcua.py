"""asyncua's server, with faults that a test can switch on."""

import asyncio
import threading

import asyncua
from asyncua import ua

from mapest_sim.sandbox import free_ports

WRITTEN = {"level": 0.0, "status": 0, "heartbeat": 0, "gain_map": [0.0] * 10}
READ = {"voltage": 0.0, "gauge": 0.0, "cycles": 0}


def variant(value):
    return ua.Variant(value, ua.VariantType.Int32 if isinstance(value, int) else ua.VariantType.Double)


class Server:
    def __init__(self, folder):
        (port,) = free_ports(1)
        self.url, self.declined, self.taken_as = f"opc.tcp://127.0.0.1:{port}", set(), "Good"
        self.toml = f'opcua.url = "{self.url}"\nopcua.timeout = 0.5\nopcua.alive = "ns=1;s=cycles"\n'
        for table, names in (("read", ("voltage", "gauge")), ("write", WRITTEN)):
            self.toml += "".join(f'{table}.{name}.node = "ns=1;s={name}"\n' for name in names)
        self.loop = asyncio.new_event_loop()
        threading.Thread(target=self.loop.run_forever, daemon=True).start()
        self.run(self._start())

    def run(self, work):
        return asyncio.run_coroutine_threadsafe(work, self.loop).result()

    async def _start(self):
        self.server = server = asyncua.Server()
        await server.init()
        server.set_endpoint(self.url)
        server.set_security_policy([ua.SecurityPolicyType.NoSecurity])
        for name, value in (READ | WRITTEN | {"bit": False}).items():
            start = value if name == "bit" else variant(value)
            await (await server.nodes.objects.add_variable(f"ns=1;s={name}", name, start)).set_writable()
        self.service = service = server.iserver.attribute_service
        read, write, bad = service.read, service.write, ua.StatusCode(ua.StatusCodes.BadDeviceFailure)

        def reading(request):
            return [
                ua.DataValue(None, bad) if "read" in self.declined and item.NodeId.NamespaceIndex else value
                for item, value in zip(request.NodesToRead, read(request), strict=True)
            ]

        async def writing(request, *arguments, **options):
            if "write" in self.declined and request.NodesToWrite[0].NodeId.NamespaceIndex:
                return [bad] * len(request.NodesToWrite)
            good = ua.StatusCode(getattr(ua.StatusCodes, self.taken_as))
            return [good if code.is_good() else code for code in await write(request, *arguments, **options)]

        await server.start()
        service.read, service.write = reading, writing

    async def _set(self, values):
        for name, value in values.items():
            await self.server.write_attribute_value(ua.NodeId(name, 1), ua.DataValue(variant(value)))

    def show(self, voltage, gauge, cycles):
        self.run(self._set({"voltage": float(voltage), "gauge": float(gauge), "cycles": int(cycles)}))

    def held(self):
        async def snapshot():
            return {n: self.server.read_attribute_value(ua.NodeId(n, 1)).Value.Value for n in WRITTEN}

        return {n: list(v) if isinstance(v, list) else [v] for n, v in self.run(snapshot()).items()}

    def wipe(self):
        self.run(self._set(WRITTEN))

    def decline(self, kinds):
        self.declined = set(kinds)

    def drop(self):
        async def cut():
            for transport in list(self.server.iserver.asyncio_transports):
                transport.abort()

        self.run(cut())

    def close(self):
        self.drop()
        self.run(self.server.stop())
        self.loop.call_soon_threadsafe(self.loop.stop)
