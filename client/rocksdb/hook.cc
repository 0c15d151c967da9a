/* Part of the preload library: stands in for the ways of opening a RocksDB database for writing. The others, such as
 * BlobDB's and OptimisticTransactionDB's, end in one of these. */
#include "client/preload/engine.h"

#include <rocksdb/version.h>

#define TEXT(number) #number
#define LIBRARY(major, minor) "librocksdb.so." TEXT(major) "." TEXT(minor)

static const engine rocksdb_engine = {LIBRARY(ROCKSDB_MAJOR, ROCKSDB_MINOR), "libkeigo-rocksdb.so"};

#define STRING "RKNSt7__cxx1112basic_stringIcSt11char_traitsIcESaIcEEE"
#define DB_OPEN "_ZN7rocksdb2DB4OpenERKNS_7OptionsE" STRING "PPS0_"
#define DB_OPEN_FAMILIES                                                                                               \
	"_ZN7rocksdb2DB4OpenERKNS_9DBOptionsE" STRING                                                                  \
	"RKSt6vectorINS_22ColumnFamilyDescriptorESaISD_EEPSC_IPNS_18ColumnFamilyHandleESaISJ_EEPPS0_"
#define TRANSACTION_DB_OPEN_FAMILIES                                                                                   \
	"_ZN7rocksdb13TransactionDB4OpenERKNS_9DBOptionsERKNS_20TransactionDBOptionsE" STRING                          \
	"RKSt6vectorINS_22ColumnFamilyDescriptorESaISG_EEPSF_IPNS_18ColumnFamilyHandleESaISM_EEPPS0_"

#pragma GCC visibility push(default)
EngineStatus db_open(const void *options, void *name, void *db) __asm__(DB_OPEN);
EngineStatus db_open(const void *options, void *name, void *families, void *handles,
		     void *db) __asm__(DB_OPEN_FAMILIES);
EngineStatus transaction_db_open(const void *options, void *more_options, void *name, void *families, void *handles,
				 void *db) __asm__(TRANSACTION_DB_OPEN_FAMILIES);
#pragma GCC visibility pop

EngineStatus db_open(const void *options, void *name, void *db)
{
	return engine_open(rocksdb_engine, DB_OPEN, __builtin_return_address(0), "keigo_amend_options", options, name,
			   db);
}

EngineStatus db_open(const void *options, void *name, void *families, void *handles, void *db)
{
	return engine_open(rocksdb_engine, DB_OPEN_FAMILIES, __builtin_return_address(0), "keigo_amend_db_options",
			   options, name, families, handles, db);
}

EngineStatus transaction_db_open(const void *options, void *more_options, void *name, void *families, void *handles,
				 void *db)
{
	return engine_open(rocksdb_engine, TRANSACTION_DB_OPEN_FAMILIES, __builtin_return_address(0),
			   "keigo_amend_db_options", options, more_options, name, families, handles, db);
}
