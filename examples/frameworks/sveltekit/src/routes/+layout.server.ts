import { Csrf } from "effect-session"
import { sessions } from "../sessions.server.ts"

export const load = async () => ({ layoutToken: await sessions.run(Csrf.token) })
