// What the errors of PostgreSQL, MySQL, MariaDB and SQLite mean. SQLite's drivers disagree on codes, so its errors are
// known by their text.
import { type Symptoms, symptomOf } from "../../../driver/failure.js"

const shows =
  (pattern: RegExp) =>
  (error: unknown): boolean =>
    pattern.test(symptomOf(error))

const readOnly =
  /^(25006|ER_OPTION_PREVENTS_STATEMENT|ER_CANT_EXECUTE_IN_READ_ONLY_TRANSACTION|ER_READ_ONLY_MODE)\b|readonly database/
const locked = /database( table)? is locked/
const missingTable = /^(42P01|ER_NO_SUCH_TABLE)\b|no such table/
const missingColumn = /^(42703|ER_BAD_FIELD_ERROR)\b|no such column/
const missingValue = /^(23502|ER_BAD_NULL_ERROR|ER_NO_DEFAULT_FOR_FIELD)\b|NOT NULL constraint failed/
const noTls = /^HANDSHAKE_NO_SSL_SUPPORT\b|server does not support (SSL|TLS)/

/** The server refused to write, as an old primary does after a failover. */
export const isReadOnly: (error: unknown) => boolean = shows(readOnly)

/** Another connection holds SQLite's lock. */
export const isLocked: (error: unknown) => boolean = shows(locked)

/** The statement met another and was undone, so it is safe to send again. */
export const isConflict: (error: unknown) => boolean = shows(/^(40001|40P01|ER_LOCK_DEADLOCK|ER_CHECKREAD)\b/)

/** The connection ended before the reply came, so the statement may or may not have run. */
export const isDisconnection: (error: unknown) => boolean = shows(
  /^(ECONNRESET|EPIPE|57P01|57P05|PROTOCOL_CONNECTION_LOST|ER_CONNECTION_KILLED|ER_CLIENT_INTERACTION_TIMEOUT)\b|^Connection (terminated|closed|was killed)|ended by the other party|connection is in closed state/i
)

/** The table does not exist. */
export const isMissingTable: (error: unknown) => boolean = shows(missingTable)

/** The table lacks a column. */
export const isMissingColumn: (error: unknown) => boolean = shows(missingColumn)

/** A column that may not be null got no value. */
export const isMissingValue: (error: unknown) => boolean = shows(missingValue)

/** The server offers no TLS. */
export const lacksTls: (error: unknown) => boolean = shows(noTls)

/** The causes and cures of the errors that a wrong set-up or a sick server gives. */
export const sqlSymptoms: Symptoms = [
  [
    /^(28P01|ER_ACCESS_DENIED_ERROR|ER_ACCESS_DENIED_NO_PASSWORD_ERROR)\b|password must be a string|requested password authentication|^08P01 (SASL|password) authentication failed/i,
    {
      cause: "The database refused the user name or the password",
      cure: "Correct them, and in a URL percent-encode any of @ : / ? # and %. MySQL also says this when it requires TLS."
    }
  ],
  [
    /^(28000|ER_HOST_NOT_PRIVILEGED|ER_SECURE_TRANSPORT_REQUIRED)\b/,
    {
      cause: "The database does not admit this user from this machine",
      cure: "Check the user name, and whether the server requires TLS or admits only some addresses."
    }
  ],
  [
    /^(3D000|3F000|ER_BAD_DB_ERROR|ER_NO_DB_ERROR)\b|^08P01 no such database/,
    { cause: "The database or schema does not exist, or none was named", cure: "Correct its name, or create it." }
  ],
  [
    /^ER_DBACCESS_DENIED_ERROR\b/,
    {
      cause: "The database does not exist, or this user may not use it",
      cure: "Check the database's name and the user's grants."
    }
  ],
  [
    /^(42501|ER_(TABLE|COLUMN)ACCESS_DENIED_ERROR)\b/,
    {
      cause: "The database user lacks a right",
      cure: "Grant it SELECT, INSERT, UPDATE and DELETE on the table. If that is missing, run `npx effect-session migrate` as a user who may create it."
    }
  ],
  [
    readOnly,
    {
      cause: "The database is read-only",
      cure: "Connect to the primary, not a replica. SQLite needs the right to write both its file and that file's directory."
    }
  ],
  [
    /^(53100|ER_DISK_FULL|ER_RECORD_FILE_FULL)\b|database or disk is full/,
    { cause: "The database or its disk is full", cure: "Free some space, as with `clearsessions`.", passing: true }
  ],
  [
    /^(53200|ER_OUTOFMEMORY|ER_OUT_OF_RESOURCES|SQLITE_NOMEM)\b/,
    { cause: "The database is out of memory", cure: "Give it more, or lower its load." }
  ],
  [
    /^(53300|ER_CON_COUNT_ERROR|ER_TOO_MANY_USER_CONNECTIONS|ER_USER_LIMIT_REACHED)\b|^08P01 (no more connections|query_wait_timeout)/,
    { cause: "The database allows no more connections", cure: "Use smaller pools, or raise its limit." }
  ],
  [
    /^(55P03|57014|ER_LOCK_WAIT_TIMEOUT|ER_STATEMENT_TIMEOUT|ER_QUERY_TIMEOUT)\b|max_statement_time exceeded/,
    {
      cause: "The database gave up on the statement",
      cure: "Look for a long transaction that locks the table, or raise the server's statement_timeout or max_statement_time."
    }
  ],
  [
    /unsupported (options )?startup parameter/,
    {
      cause: "A pooler in front of the database, such as PgBouncer, refused a setting for the connection",
      cure: "Take options and the server's timeouts out of the URL and PGOPTIONS, and set them with ALTER ROLE … SET."
    }
  ],
  [
    /^(26000|42P05)\b/,
    {
      cause: "A pooler in front of the database has mixed up its prepared statements",
      cure: "Add pgbouncer=true to the URL, or give a client of your own prepare: false."
    }
  ],
  [
    /^Unknown charset/,
    { cause: "The driver does not know the URL's charset", cure: "Remove that parameter, or use utf8mb4." }
  ],
  [/^57P03\b/, { cause: "The database is starting or stopping", cure: "Wait until it is ready." }],
  [
    locked,
    {
      cause: "Another connection held SQLite's lock for too long",
      cure: "Keep its write transactions short.",
      passing: true
    }
  ],
  [
    /unable to open database file|directory does not exist/,
    {
      cause: "SQLite cannot open its file",
      cure: "Check that the directory exists, and that this user may write there."
    }
  ],
  [
    /file is not a database|disk image is malformed/,
    { cause: "The file is not a sound SQLite database", cure: "Correct the path, or restore the file." }
  ],
  [
    missingTable,
    { cause: "The table is missing", cure: "Check its name, and run `npx effect-session migrate` or your migrations." }
  ],
  [
    missingValue,
    {
      cause: "The table has a column that needs a value",
      cure: "Give it a default, or fill it through `columns`.",
      inRecord: "Invalid"
    }
  ],
  [
    /^42P10\b|ON CONFLICT clause does not match/,
    { cause: "The table's session_key is not unique", cure: "Make it the primary key." }
  ],
  [
    /^(22\w{3}|ER_DATA_TOO_LONG|ER_TRUNCATED_WRONG_VALUE\w*|ER_WARN_DATA_OUT_OF_RANGE)\b/,
    {
      cause: "A value does not fit its column",
      cure: "Check the column's type against what `columns` gives it.",
      inRecord: "Invalid"
    }
  ],
  [
    /^(23\w{3}|ER_DUP_ENTRY|ER_NO_REFERENCED_ROW\w*|ER_CHECK_CONSTRAINT_VIOLATED)\b|constraint (\S+ )?failed/i,
    {
      cause: "The row breaks a constraint of the table",
      cure: "Check the table's constraints against what `columns` gives it.",
      inRecord: "Invalid"
    }
  ],
  [
    /^ER_NET_PACKET_TOO_LARGE\b/,
    {
      cause: "The session is too large for the server",
      cure: "Store less, or raise max_allowed_packet.",
      inRecord: "TooLarge"
    }
  ],
  [noTls, { cause: "TLS was asked for, and the server offers none", cure: "Turn it on there, or stop asking for it." }],
  [
    /^(ERR_TLS_CERT_ALTNAME_INVALID|CERT_|UNABLE_TO_(VERIFY|GET)_)|self.signed certificate|unable to verify the first|does not match certificate/i,
    {
      cause: "The database's TLS certificate was not accepted",
      cure: "Connect by the name on it, and name its authority's file in the URL: sslrootcert for PostgreSQL, ssl-ca for MySQL. To encrypt without checking, use sslmode=no-verify or ssl-mode=REQUIRED."
    }
  ],
  // This is any other answer, less those with which a server ends the connection.
  [
    /^(?!08|57|ER_SERVER_SHUTDOWN|ER_CONNECTION_KILLED|ER_CLIENT_INTER)(\d\w{4}|P0\w{3}|ER_\w+|(ERR_)?SQLITE_\w+)\b/,
    {
      cause: "The database is running, but refused the statement",
      cure: "Its own log says why. Check what has changed in the table, its triggers and the server's settings."
    }
  ]
]
