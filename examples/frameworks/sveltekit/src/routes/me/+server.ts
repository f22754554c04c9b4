import { apiUser } from "../../../shared/account.ts"
import { sessions } from "../../sessions.server.ts"

export const GET = async () => new Response(await sessions.run(apiUser))
