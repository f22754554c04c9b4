// Reads a mysql:// URL. mysql2 takes its own options as parameters and ignores every other, even one that asks for TLS,
// so we read them all here, in the spellings of MySQL, Django, Prisma and the hosts.
import { withoutTimeouts } from "#port/runtime"
import * as Effect from "#effect/Effect"
import * as Predicate from "#effect/Predicate"
import * as Redacted from "effect/Redacted"
import { isIP, type SocketConnectOpts } from "node:net"
import { absent, optional } from "../driver/optionalPeer.js"
import type { Open } from "../engines/sql/connection/ownPool.js"
import type { SessionConfigError } from "../session/SessionError.js"
import { count, flag, oneOf } from "../settings/reading.js"
import { agreed, BadUrl, type Query } from "../settings/urlParameters.js"
import {
  agreedTls,
  answering,
  openAt,
  port as portNumber,
  readServerUrl,
  type ServerUrl,
  type SqlTarget,
  type TlsLevel,
  wholeNumber
} from "./serverUrl.js"

const sslMode = oneOf<TlsLevel>("DISABLED, PREFERRED, REQUIRED, VERIFY_CA or VERIFY_IDENTITY", {
  disabled: "Off",
  preferred: "IfOffered",
  required: "Unchecked",
  verify_ca: "Authority",
  verify_identity: "Identity",
  // These are PostgreSQL's words, which some hosts use for every database.
  disable: "Off",
  prefer: "IfOffered",
  require: "Unchecked",
  "verify-ca": "Authority",
  "verify-full": "Identity"
})

const sslAccept = oneOf<TlsLevel>("strict or accept_invalid_certs", {
  strict: "Identity",
  accept_invalid_certs: "Unchecked"
})

const sslSwitch = oneOf<TlsLevel>("true, false, skip-verify or preferred", {
  true: "Identity",
  1: "Identity",
  false: "Off",
  0: "Off",
  "skip-verify": "Unchecked",
  preferred: "IfOffered"
})

/** mysql2's options that may be given as parameters, and go to it as they are. */
const driverOptions = [
  "allowPublicKeyRetrieval",
  "bigNumberStrings",
  "charset",
  "charsetNumber",
  "compress",
  "connectAttributes",
  "dateStrings",
  "debug",
  "decimalNumbers",
  "disableEval",
  "enableCleartextPlugin",
  "flags",
  "gracefulEnd",
  "idleTimeout",
  "insecureAuth",
  "jsonStrings",
  "maxAllowedPacket",
  "maxIdle",
  "maxPreparedStatements",
  "namedPlaceholders",
  "password2",
  "password3",
  "queueLimit",
  "serverPublicKey",
  "timezone",
  "trace",
  "waitForConnections"
]

const tuning = [
  "enablekeepalive",
  "init_command",
  "keepaliveinitialdelay",
  "multiplestatements",
  "parsetime",
  "reconnect",
  "servertimezone",
  "sql_mode",
  "supportbignumbers"
]

/** As mysql2 reads a parameter: JSON if it is that, or else text. */
const jsonOrText = (text: string): unknown => {
  try {
    return JSON.parse(text)
  } catch {
    return text
  }
}

/** Gives the level of TLS, and mysql2's `ssl` option for it. */
const readTls = (query: Query, host: string): { readonly level: TlsLevel; readonly options: unknown } => {
  // mysql2's own form is an object, or the name of a bundle of authorities. Any other TLS parameter is then left over.
  const own = jsonOrText(query.peek("ssl") ?? "")
  if (Predicate.isObject(own) || own === "Amazon RDS") {
    query.text("ssl")
    return { level: "Unchecked", options: own }
  }
  const ca = query.file("ssl-ca", "ssl_ca", "sslca", "sslrootcert")
  const cert = query.file("ssl-cert", "ssl_cert")
  const key = query.file("ssl-key", "ssl_key")
  // As in MySQL's own client, naming an authority turns the check on.
  const required = ca === undefined ? "Unchecked" : "Authority"
  const asked = [
    query.parsed(sslMode, "ssl-mode", "ssl_mode", "sslmode", "sslMode"),
    query.parsed(sslAccept, "sslaccept"),
    query.parsed(sslSwitch, "ssl", "tls", "useSSL", "requireSSL")
  ].map((level) => (level === "Unchecked" ? required : level))
  const level = agreedTls(asked, (ca ?? cert) ? required : "Off", { authority: ca && "private", hasOwn: !!cert })

  if (level === "Identity" && isIP(host) !== 0) {
    throw new BadUrl(
      "asks to verify the server's identity, which the driver cannot do for an IP address. Use the host's name, or ssl-mode=VERIFY_CA with your own authority in ssl-ca."
    )
  }
  const rejectUnauthorized = level === "Authority" || level === "Identity"
  return { level, options: { ca, cert, key, rejectUnauthorized, verifyIdentity: level === "Identity" } }
}

interface Parts {
  readonly host: string
  readonly port: number
  readonly to: SocketConnectOpts
  readonly username: string | undefined
  readonly password: string | undefined
  readonly database: string | undefined
  readonly tls: ReturnType<typeof readTls>
  readonly connectTimeout: number | undefined
  readonly maxConnections: number
  /** Those of `driverOptions` that were given. */
  readonly given: Readonly<Record<string, unknown>>
}

const readParts = ({ query, ...url }: ServerUrl): Parts => {
  const host = query.text("host") ?? url.host ?? "localhost"
  const port = query.parsed(portNumber, "port") ?? url.port ?? 3306
  const path = query.text("socketPath", "socket", "unix_socket") ?? (host.startsWith("/") ? host : undefined)
  const localAddress = query.text("localAddress")
  const seconds = query.parsed(wholeNumber, "connect_timeout")
  const millis = query.parsed(wholeNumber, "connectTimeout")
  if (query.parsed(flag, "autocommit") === false) {
    throw new BadUrl("turns autocommit off, so saves would be lost. Remove that parameter.")
  }
  const given = driverOptions.flatMap((name) => {
    const text = query.text(name)
    return text === undefined ? [] : [[name, jsonOrText(text)] as const]
  })
  return {
    host,
    port,
    to: path === undefined ? { host, port, ...(localAddress && { localAddress }) } : { path },
    username: query.text("user") ?? url.user,
    password: query.text("password") ?? url.password,
    database: query.text("database") ?? url.database,
    tls: readTls(query, host),
    connectTimeout: agreed("the time to connect", millis, seconds && seconds * 1000) || undefined,
    maxConnections: query.parsed(count, "connectionLimit", "connection_limit") ?? 10,
    given: Object.fromEntries(given)
  }
}

/** Reads what follows `mysql://`, and loads the driver. */
export const mysqlTarget = (rest: string): Effect.Effect<SqlTarget, SessionConfigError> =>
  Effect.gen(function* () {
    const { connectTimeout, given, password, tls, to, ...parts } = yield* readServerUrl(rest, tuning, readParts)
    const { MysqlClient } = yield* optional("@effect/sql-mysql2", () =>
      import(/* turbopackOptional: true */ "@effect/sql-mysql2").catch(absent)
    )
    const openWith =
      (ssl: unknown): Open =>
      (newSocket, connectTimeout) => {
        // Without `maxIdle`, Effect 3's client would close every connection as soon as it is idle.
        const poolConfig: Record<string, unknown> = { maxIdle: parts.maxConnections, ...given, ssl, connectTimeout }
        const client = MysqlClient.layer({
          ...parts,
          password: password === undefined ? undefined : Redacted.make(password),
          connectionTTL: typeof given["idleTimeout"] === "number" ? given["idleTimeout"] : undefined,
          poolConfig: { ...poolConfig, stream: () => newSocket().connect(to) }
        })
        // Effect's client gives up after five seconds, which no option changes. The pool has a limit of its own.
        return withoutTimeouts(answering(client))
      }
    return { open: openAt(tls.level, openWith(tls.options), openWith(false)), connectTimeout }
  })
