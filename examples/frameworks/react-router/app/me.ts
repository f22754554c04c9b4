import { apiUser } from "../shared/account.ts"
import { sessions } from "./sessions.server.ts"

export const loader = async () => new Response(await sessions.run(apiUser))
