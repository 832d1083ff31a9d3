"""The socket, and the one thread that answers the requests of all the program's threads."""

import mmap
import os
import select
import socket
import struct
import tempfile
import threading
from collections.abc import Callable
from contextlib import ExitStack, closing
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from sgemmcube._arithmetic import Message
from sgemmcube._host.control_groups import cpu_quota
from sgemmcube._host.termination import cleanup_before_termination
from sgemmcube._host.threads import limited_threads
from sgemmcube._kernels.support.polling import Poller
from sgemmcube._tally import Counters, Multiplier, Site, Update

from . import protocol
from .protocol import Event, ProtocolError, Request
from .reasons import NATIVE_REASONS, TABLE_FULL, small_solve
from .records import Record, RecordTable
from .routines import Call
from .sites import OTHER_SITES, Sites
from .substitution import Matrix

_CREDENTIALS = struct.Struct("iII")  # pid, uid and gid
_DESCRIPTOR = struct.Struct("i")
_CONTROL_TRUNCATED = int(socket.MSG_CTRUNC)  # the enum's own & takes a microsecond
_ROOM_FOR_A_DESCRIPTOR = socket.CMSG_LEN(_DESCRIPTOR.size)
_MOST_KNOWN_PACKETS = 1024
_SECONDS_TO_FINISH = 0.5


@dataclass
class _Client:
    """One thread of the program."""

    connection: socket.socket
    process: int
    memory: mmap.mmap | None = None
    known: dict[bytes, tuple[Request, Site]] = field(default_factory=dict)
    """Its latest packets, parsed: a loop sends the same ones again and again."""


class Server:
    """Listens from the moment it is entered, and answers once it is started."""

    def __init__(self, multiplier: Multiplier, threads: int | None = None) -> None:
        self.counters = Counters()
        self.notes: list[Record] = []
        """The records that count no calls. They and the native counts come as the block ends."""
        self.failure: Exception | None = None
        """What stopped the run. From then on, every client is told to stop."""
        self.may_poll = _has_cpu_to_spare()
        """Whether each side polls for a moment before it sleeps, as `polling.h` describes."""
        self._multiplier, self._threads, self._sites = multiplier, threads, Sites()
        self._clients: dict[int, _Client] = {}
        self._thread: threading.Thread | None = None

    def __enter__(self) -> Self:
        with ExitStack() as resources:
            self.table = resources.enter_context(closing(RecordTable()))
            self._user = _own_user()
            self._listener = resources.enter_context(
                socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET)
            )
            self.address = _listen_privately(self._listener, resources)
            self._ending = os.eventfd(0)
            resources.callback(os.close, self._ending)
            self._poll = resources.enter_context(select.epoll())
            self._poll.register(self._listener, select.EPOLLIN)
            self._poll.register(self._ending, select.EPOLLIN)
            self._resources = resources.pop_all()
        return self

    def start(self, on_failure: Callable[[int | None], None]) -> None:
        """Begin to answer. `on_failure` gets the process at fault, before that is told to stop."""
        self._on_failure = on_failure
        self._thread = threading.Thread(target=self._serve, name="sgemmcube blas", daemon=True)
        self._thread.start()

    def __exit__(self, *_: object) -> None:
        if self._thread:
            os.eventfd_write(self._ending, 1)
            self._thread.join(_SECONDS_TO_FINISH)
        self._read_records()
        if self._thread and self._thread.is_alive():
            return  # it is in a long product, for which nobody waits any more
        for client in self._clients.values():
            client.connection.close()
        self._clients.clear()
        self._resources.close()

    def _read_records(self) -> None:
        records = self.table.read()
        self.notes = [x for x in records if x.event and x.event not in NATIVE_REASONS]
        counts = [x for x in records if x.calls]
        self._sites.look_up_lines(x.caller for x in counts)
        for event, routine, caller, calls, flops in counts:
            if event in NATIVE_REASONS:
                site, reason = self._sites.find(caller, routine), NATIVE_REASONS[event]
                self.counters.count_native(site, routine, reason, flops, calls)
            else:
                self.counters.count_native(Site(OTHER_SITES), "any", TABLE_FULL, flops, calls)

    def _serve(self) -> None:
        poller = Poller(self._poll.fileno())
        try:
            # Both settings belong to the thread that makes them.
            with limited_threads(self._threads), np.errstate(all="ignore"):
                while True:
                    if self.may_poll:
                        poller.poll_briefly()
                    for descriptor, _ in self._poll.poll(-1, 16):
                        if client := self._clients.get(descriptor):
                            self._answer(client)
                        elif descriptor == self._ending:
                            return
                        else:
                            self._accept()
        except Exception as error:  # such as too many open files
            self._fail(error, None)

    def _accept(self) -> None:
        connection, _ = self._listener.accept()
        process, user = _peer(connection)
        if user != self._user:  # root can reach any socket
            connection.close()
            return
        connection.setblocking(False)  # so that no client can hold up the others
        self._clients[connection.fileno()] = _Client(connection, process)
        self._poll.register(connection, select.EPOLLIN)

    def _answer(self, client: _Client) -> None:
        try:
            if not (packet := self._receive(client)):
                self._poll.unregister(client.connection)
                del self._clients[client.connection.fileno()]
                client.connection.close()
                return
            if not self.failure:
                self._perform(*(client.known.get(packet) or self._parse(client, packet)))
        except ProtocolError as error:
            refusal = f"a request of process {client.process} was refused, because {error}"
            self._fail(ValueError(refusal), client.process)
        except Exception as error:
            self._fail(error, client.process)
        reply = protocol.STOP if self.failure else protocol.DONE
        try:  # noqa: SIM105  # `suppress` would show in a small call's time
            client.connection.send(reply, socket.MSG_NOSIGNAL)
        except OSError:  # the client has died meanwhile
            pass

    def _receive(self, client: _Client) -> bytes:
        """Return the next packet, which is empty if the client has gone, and map any new memory."""
        try:
            packet, extras, flags, _ = client.connection.recvmsg(
                protocol.LONGEST_PACKET + 1, _ROOM_FOR_A_DESCRIPTOR, socket.MSG_CMSG_CLOEXEC
            )
        except ConnectionError:
            return b""
        if extras:
            [descriptor] = _DESCRIPTOR.unpack(extras[0][2])
            client.known.clear()
            try:
                client.memory = protocol.map_memory(descriptor)
            finally:
                os.close(descriptor)
        if flags & _CONTROL_TRUNCATED:
            raise ProtocolError("its memory did not arrive: too many files may be open")
        return packet

    def _parse(self, client: _Client, packet: bytes) -> tuple[Request, Site]:
        request = protocol.parse_request(packet, client.memory)
        if len(client.known) >= _MOST_KNOWN_PACKETS:
            client.known.clear()
        site = self._sites.find(request.caller, request.routine)
        return client.known.setdefault(packet, (request, site))

    def _perform(self, request: Request, site: Site) -> None:
        if (call := request.call) is None:
            reason = NATIVE_REASONS[request.event]
            self.counters.count_native(site, request.routine, reason, request.flops or None)
        elif request.event is Event.COMPUTE:
            self._emulate(call, request.routine, site)
        elif request.event is Event.SCALE:
            call.scale()
        else:  # a native call, which the client has counted
            call.run(lambda a, b, _: a @ b)

    def _emulate(self, call: Call, routine: str, site: Site) -> None:
        factors: tuple[Matrix, Matrix] | None = None

        def product(a: Matrix, b: Matrix, update: Update) -> Matrix:
            nonlocal factors
            factors = a, b
            out = call.place_for_product(len(a), b.shape[1])
            return self._multiplier.multiply(a, b, self.counters, site, None, out, update)

        try:
            call.run(product)
        except ValueError as error:  # nearly always a RangeError
            shape = (*factors[0].shape, factors[1].shape[1]) if factors else ()
            where = f"{site.layer}, {site.routine}, {' x '.join(map(str, shape))}: "
            raise ValueError(Message.of(error).prefixed(where)) from None
        if factors is None:
            flops = call.c.size * len(call.a) * (4 if call.c.dtype.kind == "c" else 1)
            self.counters.count_native(site, routine, small_solve(routine), flops)

    def _fail(self, error: Exception, process: int | None) -> None:
        if not self.failure:
            self.failure = error
            self._on_failure(process)


def _has_cpu_to_spare() -> bool:
    """Polling gives way to other threads, but would use up a quota that they need."""
    cpus, quota = len(os.sched_getaffinity(0)), cpu_quota()
    return cpus > 1 and (quota is None or quota > cpus)


def _peer(connection: socket.socket) -> tuple[int, int]:
    """Return the process and the user at the other end."""
    stored = connection.getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED, _CREDENTIALS.size)
    process, user, _ = _CREDENTIALS.unpack(stored)
    return process, user


def _own_user() -> int:
    """Ask the kernel, since under fakeroot `os.geteuid` gives another user than a peer has."""
    one, other = socket.socketpair()
    with one, other:
        return _peer(one)[1]


def _listen_privately(listener: socket.socket, resources: ExitStack) -> str:
    """Return an address that only this user can reach, and that is gone when this process is.

    The socket's file is removed at once, but stays reachable through a descriptor of ours in /proc.
    """
    short_and_local = "/dev/shm" if os.access("/dev/shm", os.W_OK) else None
    with cleanup_before_termination(), tempfile.TemporaryDirectory(dir=short_and_local) as folder:
        path = os.path.join(folder, "socket")
        listener.bind(path)
        os.chmod(path, 0o600)
        descriptor = os.open(path, os.O_PATH)
        resources.callback(os.close, descriptor)
    listener.listen(socket.SOMAXCONN)
    return protocol.path_of_descriptor(descriptor)
