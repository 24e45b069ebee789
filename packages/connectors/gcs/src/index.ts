export { csvMaterialization, gcsCsvMaterialization } from "./connector.js"
export { reachBucket } from "./gcs-storage.js"
