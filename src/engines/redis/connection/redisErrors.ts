// What Redis's errors mean for a session store, and what cures each.
import { diagnose, Diagnosed, type Symptoms } from "../../../driver/failure.js"

/** The message of an error, which is where Redis puts its code. */
export const messageOf = (error: unknown): string => (error instanceof Error ? error.message : "")

/** Whether an error is Redis's own answer, which starts with a code in capitals, rather than a failure to get one. */
export const isReply = (error: unknown): boolean => /^[A-Z]{3,} /.test(messageOf(error))

/** What a command's failure says about the command, and about its connection. */
export type Failure =
  /** Redis answered with an error, so the connection is good. */
  | "Refused"
  /** The server is a replica now, and did not run the command. A new connection may reach the primary. */
  | "Demoted"
  /** No answer came, so the command may or may not have run. */
  | "Lost"

/** Classifies an error from any of the client libraries. */
export const failureOf = (error: unknown): Failure => {
  if (/(^|-)(READONLY|MASTERDOWN) /.test(messageOf(error))) return "Demoted"
  return isReply(error) ? "Refused" : "Lost"
}

// An error inside a script, or from Bun's client, has other words in front, so no pattern is anchored.
const symptoms: Symptoms = [
  [
    /\bWRONGPASS\b|invalid password/,
    {
      cause: "Redis refused the user name or the password",
      cure: "Correct them, as in redis://user:password@host or redis://:password@host, percent-encoded."
    }
  ],
  [/\bNOAUTH\b/, { cause: "Redis wants a password", cure: "Give it, as in redis://:password@host." }],
  [
    /\bNOPERM\b.*'eval(sha)?'|unknown command .eval/i,
    {
      cause: "This Redis user may not run scripts, which every save needs",
      cure: "Allow them, as with ACL SETUSER name +eval +evalsha."
    }
  ],
  [
    /\bNOPERM\b.*\bkeys?\b|script can't access/,
    {
      cause: "This Redis user may not use the sessions' keys",
      cure: "Allow them, as with ACL SETUSER name ~session:*, or set prefix to one that is allowed."
    }
  ],
  [
    /\bNOPERM\b|script can't run|ACL failure/,
    {
      cause: "This Redis user may not run a command that sessions need",
      cure: "Allow them, as with ACL SETUSER name +@read +@write +@scripting +@connection +cluster|slots."
    }
  ],
  [
    /\b(READONLY|MASTERDOWN)\b/,
    { cause: "This Redis is a read-only replica", cure: "Use the primary's address, or wait for the failover to end." }
  ],
  [
    /\bOOM\b/,
    { cause: "Redis is out of memory", cure: "Raise its maxmemory, or delete what is not needed.", passing: true }
  ],
  [
    /\bMISCONF\b/,
    {
      cause: "Redis cannot write to its disk, and refuses changes until it can",
      cure: "Free space in its directory or mend its permissions. Redis's log says which."
    }
  ],
  [
    /\bNOREPLICAS\b/,
    { cause: "Redis has too few replicas to accept writes", cure: "Restore them, or lower min-replicas-to-write." }
  ],
  [/\bLOADING\b/, { cause: "Redis is still loading its data", cure: "Wait for it to finish." }],
  [/\bBUSY\b/, { cause: "Redis is held up by a long script", cure: "Wait for it, or end it with SCRIPT KILL." }],
  [/max number of clients/, { cause: "Redis has no connection to spare", cure: "Raise its maxclients." }],
  [/\bDENIED\b/, { cause: "Redis is in protected mode", cure: "Give it a password, and put that in the URL." }],
  [
    /DB index is out of range/,
    { cause: "Redis has no database with that number", cure: "Use a lower one, or raise its databases setting." }
  ],
  [
    /\bMOVED\b|SELECT is not allowed in cluster mode/,
    {
      cause: "This Redis is one node of a cluster",
      cure: "Start the URL with redis-cluster://, or use the cluster option or a cluster's client."
    }
  ],
  [/cluster support disabled/, { cause: "This Redis is not a cluster", cure: "Give its address as a redis:// url." }],
  [
    /\bCLUSTERDOWN\b/,
    { cause: "The cluster is down", cure: "Wait for its failover, or look at it with redis-cli --cluster check." }
  ],
  [
    /unknown command .get\b/i,
    {
      cause: "This server keeps no data, so it may be a Sentinel",
      cure: "Name Sentinels as in redis-sentinel://a:26379,b:26379/mymaster."
    }
  ],
  [
    /unknown command .sentinel/i,
    { cause: "This server is not a Sentinel", cure: "List the Sentinels, usually on port 26379, or use redis://." }
  ],
  [
    /No such master/,
    { cause: "The Sentinels watch no primary of that name", cure: "End the URL with a name from SENTINEL MASTERS." }
  ],
  [
    /\bWRONGTYPE\b/,
    { cause: "Another program keeps its own data under the sessions' keys", cure: "Set prefix to one that is free." }
  ],
  [/ERR.* syntax error/, { cause: "This Redis is older than 6.2", cure: "Upgrade it." }],
  [
    /ERR_SSL_(WRONG_VERSION_NUMBER|PACKET_LENGTH_TOO_LONG)/,
    { cause: "This port does not speak TLS", cure: "Use its TLS port, or start the URL with redis://." }
  ],
  [
    /ERR_SSL_.*CERTIFICATE_REQUIRED/,
    { cause: "Redis wants a client certificate", cure: "Give it in the URL as ssl_certfile and ssl_keyfile." }
  ],
  [
    /ECONNRESET|Socket closed unexpectedly/,
    {
      cause: "Redis closed the connection",
      cure: "If it always does, check whether its port wants TLS, which takes a rediss:// URL."
    }
  ],
  [
    /^Connection timeout/,
    {
      cause: "No connection could be opened in time",
      cure: "Check the address and any firewall, and for rediss:// that the port does speak TLS."
    }
  ],
  [
    /connect (ENOENT|EACCES) \//,
    {
      cause: "Its socket cannot be opened",
      cure: "Check the path, and Redis's unixsocket and unixsocketperm settings."
    }
  ],
  [/The client is closed/, { cause: "The client is not connected", cure: "Await its connect() before you pass it." }]
]

/** Throws an error of Redis's again, with its meaning. */
export const rethrowDiagnosed = (error: unknown): never => {
  if (error instanceof Diagnosed) throw error
  // Redis repeats the arguments of a command that it does not know, and those may be a password or a session.
  const [unquoted, quoted] = messageOf(error).split(", with args beginning with")
  throw diagnose(symptoms, quoted === undefined ? error : new Error(unquoted))
}
