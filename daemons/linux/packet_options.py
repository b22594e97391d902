"""Options of packet sockets, which Python's socket module does not name: see packet(7)."""

import socket
import struct

SOL_PACKET = 263
PROMISCUOUS, ALL_MULTICAST = 1, 2
_ADD_MEMBERSHIP = 1


def widen_reception(sock: socket.socket, ifindex: int, mode: int) -> None:
    """Put the interface into PROMISCUOUS or ALL_MULTICAST mode for as long as the socket is open."""
    sock.setsockopt(SOL_PACKET, _ADD_MEMBERSHIP, struct.pack("iHH8x", ifindex, mode, 0))
