"""The whole configuration, and the sections that belong to the daemon itself."""

from pathlib import Path
from typing import Annotated, Literal

from pydantic import AfterValidator, Field

from zonewatch.alarms.options import AlarmOptions
from zonewatch.config.addresses import broker_address, listen_address
from zonewatch.faults.options import FaultOptions
from zonewatch.faults.records.options import RecordOptions
from zonewatch.inputs.options import Options
from zonewatch.protection.coordination.options import CoordinationOptions
from zonewatch.protection.distance.options import ProtectionOptions
from zonewatch.protection.overcurrent.options import OvercurrentOptions
from zonewatch.reliability.options import ReliabilityOptions
from zonewatch.security.ac.options import AcOptions
from zonewatch.security.dispatch.options import DispatchOptions
from zonewatch.security.estimation.options import EstimationOptions
from zonewatch.security.options import SecurityOptions
from zonewatch.telemetry.options import TelemetryOptions


def _broker_url(url: str) -> str:
    broker_address(url)
    return url


def _listen(address: str) -> str:
    listen_address(address)
    return address


def _prefix(prefix: str) -> str:
    if not prefix or prefix.startswith("$") or set(prefix) & set("+#\0") or not all(prefix.split("/")):
        raise ValueError("a topic prefix is one or more levels, with no wildcard, no empty level and no leading $")
    return prefix


class GridOptions(Options):
    """The grid model. Relative paths start at this file's folder."""

    path: Path | None = None
    """A MATPOWER, PSS/E, CGMES or pandapower file, or a folder or workbook of tables."""
    name: Annotated[str, Field(min_length=1, max_length=100)] | None = None
    """The grid's name in topics; by default the model's own."""
    tables: tuple[Path, ...] = ()
    """Tables to lay over the model: folders, CSV files or workbooks. Later ones win."""
    encoding: str | None = None
    """The code page of files that are not Unicode, such as "cp1256" for Arabic."""


class BrokerOptions(Options):
    """The MQTT broker."""

    url: Annotated[str, AfterValidator(_broker_url)] = "mqtt://127.0.0.1:1883"
    """mqtt://HOST:PORT, or mqtts://HOST:PORT for TLS."""
    protocol: Literal["auto", "5", "3.1.1"] = "auto"
    """The MQTT version; "auto" tries 5 first."""
    scada_prefix: Annotated[str, AfterValidator(_prefix)] = "scada"
    """What SCADA's topics start with."""
    prefix: Annotated[str, AfterValidator(_prefix)] = "zonewatch"
    """What our topics start with."""
    username: str | None = None
    """The login. Its password comes from password_file or from ZONEWATCH_BROKER_PASSWORD."""
    password_file: Path | None = None
    """A file that holds the password and nothing else."""
    ca_file: Path | None = None
    """The certificates that the broker's must chain to; by default the system's."""
    cert_file: Path | None = None
    """Our client certificate."""
    key_file: Path | None = None
    """Its private key. A passphrase comes from ZONEWATCH_KEY_PASSWORD."""
    keepalive_s: int = Field(10, ge=1, le=3600)
    """A broker that is silent for twice this long is given up and dialled again."""
    max_packet_bytes: int | None = Field(None, ge=2048, le=268_435_455)
    """The largest packet that the broker takes, if it does not say so itself. Under MQTT 3.1.1 none does."""


class HttpOptions(Options):
    """Metrics, health routes and the page."""

    listen: Annotated[str, AfterValidator(_listen)] = "127.0.0.1:9477"
    """HOST:PORT. Port 0 takes any free one."""
    token_file: Path | None = None
    """A file with the token that lets the page acknowledge and shelve; or set ZONEWATCH_HTTP_TOKEN."""
    allowed_hosts: tuple[str, ...] = ()
    """Host names, beside addresses and localhost, under which the page may be opened."""


class ServiceOptions(Options):
    """Timing and storage."""

    settle_s: float = Field(2.0, ge=0, le=3600)
    """How long the topology must stand before advice follows it, so that an auto-reclose causes none."""
    refresh_s: float = Field(2.0, gt=0)
    """How often new measurements alone start the linear screening."""
    assess_s: float = Field(10.0, gt=0)
    """The least time between two runs of the slow worker on the same topology."""
    slow_lane: bool = True
    """Whether to run the state estimate, the AC checks and redispatch."""
    heartbeat_s: float = Field(5.0, gt=0)
    """How often the status is published."""
    state_dir: Path | None = None
    """Where alarms, history and the journal are kept; without it they last only as long as the process."""
    history_days: float = Field(400.0, gt=0)
    """How long the history of alarms and advisories is kept."""
    journal_days: float = Field(7.0, ge=0)
    """How long the journal of the inputs is kept; 0 keeps none."""
    max_journal_mb: float = Field(2000.0, gt=0)
    """The most that the journal may take; its oldest files go first."""
    log_format: Literal["auto", "json", "text"] = "auto"
    """With "auto", text on a terminal and JSON elsewhere."""
    log_level: Literal["debug", "info", "warning", "error"] = "info"
    """The least level that is logged."""


class Config(Options):
    format: Literal[1] = 1
    """The version of this file's format."""
    grid: GridOptions = GridOptions()
    broker: BrokerOptions = BrokerOptions()
    http: HttpOptions = HttpOptions()
    service: ServiceOptions = ServiceOptions()
    telemetry: TelemetryOptions = TelemetryOptions()
    alarms: AlarmOptions = AlarmOptions()
    faults: FaultOptions = FaultOptions()
    protection: ProtectionOptions = ProtectionOptions()
    overcurrent: OvercurrentOptions = OvercurrentOptions()
    coordination: CoordinationOptions = CoordinationOptions()
    security: SecurityOptions = SecurityOptions()
    ac: AcOptions = AcOptions()
    estimation: EstimationOptions = EstimationOptions()
    dispatch: DispatchOptions = DispatchOptions()
    records: RecordOptions = RecordOptions()
    reliability: ReliabilityOptions = ReliabilityOptions()
