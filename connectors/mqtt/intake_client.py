"""Two changes to how paho receives, which intake needs. tests/connectors/test_subscriber.py covers both.

QoS 2: some brokers deliver at it although we subscribe at QoS 1. paho would send PUBREC on receipt, and the
broker would forget the message before we have stored it. So paho is shown QoS 1, and `ack` sends PUBREC.

MQTT 5 properties: a controller chooses them, and we never read them. paho drops the connection over some
that brokers pass on, and the broker would send the same message again for ever. So they are cut out.
"""

from paho.mqtt.client import MQTTv5, MQTTv311
from paho.mqtt.enums import MQTTErrorCode, MQTTProtocolVersion
from paho.mqtt.properties import VariableByteIntegers

from connectors.mqtt.buffered_client import BufferedClient

_NEVER_EXPIRES = 2**32 - 1
# In a packet's first byte.
_QOS_BITS, _QOS_2 = 0b110, 0b100


class IntakeClient(BufferedClient):
    """On a session that never expires. It acknowledges nothing until `ack` is called."""

    def __init__(self, client_id: str, version: MQTTProtocolVersion) -> None:
        super().__init__(client_id, version, keep_session_s=_NEVER_EXPIRES, manual_ack=True)
        self._qos_2_ids: set[int] = set()

    def ack(self, mid: int, qos: int) -> MQTTErrorCode:
        return self._send_pubrec(mid) if qos and mid in self._qos_2_ids else super().ack(mid, qos)

    def _handle_pubrel(self) -> MQTTErrorCode:
        packet_id = int.from_bytes(self._in_packet["packet"][:2])
        self._qos_2_ids.discard(packet_id)
        return self._send_pubcomp(packet_id)

    def _handle_publish(self) -> MQTTErrorCode:
        # The packet holds the topic's length, the topic, an id unless at QoS 0, properties and the payload.
        packet, qos_bits = self._in_packet["packet"], self._in_packet["command"] & _QOS_BITS
        start = 2 + int.from_bytes(packet[:2]) + (2 if qos_bits else 0)
        if qos_bits == _QOS_2:
            self._qos_2_ids.add(int.from_bytes(packet[start - 2 : start]))
            self._in_packet["command"] ^= _QOS_BITS
        if self._protocol != MQTTv5:
            return super()._handle_publish()
        if start >= len(packet):
            return MQTTErrorCode.MQTT_ERR_PROTOCOL
        length, length_bytes = VariableByteIntegers.decode(packet[start : start + 4])  # type: ignore[no-untyped-call]
        del packet[start : start + length_bytes + length]
        # What is left is a 3.1.1 packet, which paho also reads in half the time.
        self._protocol = MQTTv311
        try:
            return super()._handle_publish()
        finally:
            self._protocol = MQTTv5
