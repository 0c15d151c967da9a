/* Part of the preload library: stands in for the ways of opening a RocksDB database for writing. The others, such as
 * BlobDB's and OptimisticTransactionDB's, end in one of these. */
#include "client/preload/engine.h"

#include <rocksdb/version.h>

#define TEXT(number) #number
#define LIBRARY(major, minor) "librocksdb.so." TEXT(major) "." TEXT(minor)

static const engine rocksdb_engine = {LIBRARY(ROCKSDB_MAJOR, ROCKSDB_MINOR), "libkeigo-rocksdb.so"};

#define STRING "RKNSt7__cxx1112basic_stringIcSt11char_traitsIcESaIcEEE"
#define DB_OPEN "_ZN7rocksdb2DB4OpenERKNS_7OptionsE" STRING
#define DB_OPEN_FAMILIES                                                                                               \
	"_ZN7rocksdb2DB4OpenERKNS_9DBOptionsE" STRING                                                                  \
	"RKSt6vectorINS_22ColumnFamilyDescriptorESaISD_EEPSC_IPNS_18ColumnFamilyHandleESaISJ_EE"
#define TRANSACTION_DB_OPEN_FAMILIES                                                                                   \
	"_ZN7rocksdb13TransactionDB4OpenERKNS_9DBOptionsERKNS_20TransactionDBOptionsE" STRING                          \
	"RKSt6vectorINS_22ColumnFamilyDescriptorESaISG_EEPSF_IPNS_18ColumnFamilyHandleESaISM_EEPPS0_"

/* The last parameter: DB ** before RocksDB 9.11, and std::unique_ptr<DB> * from then on. */
#if ROCKSDB_MAJOR * 100 + ROCKSDB_MINOR < 911
#define RESULT "PPS0_"
#else
#define RESULT "PSt10unique_ptrIS0_St14default_deleteIS0_EE"
#endif

#pragma GCC visibility push(default)
EngineStatus db_open(const void *options, void *name, void *db) __asm__(DB_OPEN RESULT);
EngineStatus db_open(const void *options, void *name, const void *families, void *handles,
		     void *db) __asm__(DB_OPEN_FAMILIES RESULT);
EngineStatus transaction_db_open(const void *options, void *more_options, void *name, const void *families,
				 void *handles, void *db) __asm__(TRANSACTION_DB_OPEN_FAMILIES);
#pragma GCC visibility pop

EngineStatus db_open(const void *options, void *name, void *db)
{
	return engine_open(rocksdb_engine, DB_OPEN RESULT, __builtin_return_address(0),
			   {"keigo_amend_open", &options, name}, options, name, db);
}

EngineStatus db_open(const void *options, void *name, const void *families, void *handles, void *db)
{
	return engine_open(rocksdb_engine, DB_OPEN_FAMILIES RESULT, __builtin_return_address(0),
			   {"keigo_amend_open_families", &options, name, &families}, options, name, families, handles,
			   db);
}

EngineStatus transaction_db_open(const void *options, void *more_options, void *name, const void *families,
				 void *handles, void *db)
{
	return engine_open(rocksdb_engine, TRANSACTION_DB_OPEN_FAMILIES, __builtin_return_address(0),
			   {"keigo_amend_open_transactions", &options, name, &families}, options, more_options, name,
			   families, handles, db);
}
